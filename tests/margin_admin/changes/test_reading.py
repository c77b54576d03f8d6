from charges.calls.lifecycle import release
from tests.margin_admin.changes.follower import Follower


def test_an_event_carries_the_call_as_the_api_gives_it_and_its_member_gets_none_while_it_is_in_review(desk):
    desk.open_book()
    staff, alder, birch = (Follower(desk, user, type="call.*") for user in (desk.viewer, desk.alder, desk.birch))
    desk.move("2026-03-03 09:15", 98)
    (raised,) = staff.read()
    assert raised["type"] == "call.raised"
    assert raised["data"] == staff.api.get(f"/api/v1/calls/{desk.call.pk}/").json()
    assert alder.read() == []

    release.release(desk.analyst, desk.call)
    assert alder.types() == ["call.notified"]
    assert birch.read() == []
