from contextlib import nullcontext

import pytest

from margin_admin.governance import audit
from margin_admin.governance.models import User
from margin_admin.governance.roles import COMMAND_LINE
from margin_admin.governance.users import administration, django_commands
from tests.charges.packs.unzipped import made


def roles(desk, name, *span):
    pack = made(desk, *span)
    assert not pack.pack.problems
    rows = pack.rows("roles.csv", "User", "Role", "Suspended", "From", "Until")
    return [(role, suspended, since[5:10], until[5:10]) for user, role, suspended, since, until in rows if user == name]


def give(desk, day, user, role, **more):
    desk.at(f"2026-{day} 10:00")
    administration.ask_for_role(COMMAND_LINE, user, role, **more)


def test_a_span_has_the_roles_held_in_it_however_long_before_they_were_given(desk):
    user = administration.add(COMMAND_LINE, "mover")
    give(desk, "03-03", user, "viewer")
    give(desk, "03-10", user, "analyst")
    give(desk, "04-05", user, "analyst", email="new@house.example")
    give(desk, "04-10", user, "approver")
    give(desk, "05-10", user, "")
    april = [("Analyst", "no", "03-10", "04-10"), ("Approver", "no", "04-10", "05-10")]
    assert roles(desk, "mover", "2026-04-01", "2026-04-30") == april
    assert roles(desk, "senior", "2026-04-01", "2026-04-30") == [("Senior approver", "no", "03-02", "")]
    desk.at("2026-06-01 10:00")
    assert roles(desk, "mover", "2026-05-11", "2026-05-31") == []


def test_a_suspension_outlasts_a_change_of_role(desk):
    desk.at("2026-03-04 10:00")
    administration.suspend(COMMAND_LINE, desk.viewer, "Away.")
    give(desk, "03-05", desk.viewer, "analyst")
    so_far = [("Viewer", "no", "03-02", "03-04"), ("Viewer", "yes", "03-04", "03-05")]
    assert roles(desk, "viewer") == [*so_far, ("Analyst", "yes", "03-05", "")]
    desk.at("2026-03-06 10:00")
    administration.ask_to_reinstate(COMMAND_LINE, desk.viewer, "Back.")
    assert roles(desk, "viewer") == [*so_far, ("Analyst", "yes", "03-05", "03-06"), ("Analyst", "no", "03-06", "")]


def test_under_an_earlier_release_a_change_of_role_ended_a_suspension(desk):
    desk.at("2026-03-04 10:00")
    administration.suspend(COMMAND_LINE, desk.viewer, "Away.")
    give(desk, "03-05", desk.viewer, "viewer")
    User.objects.filter(username="viewer").update(is_active=True)  # as 0.2.0 did, with no event of its own
    assert roles(desk, "viewer")[1:] == [("Viewer", "yes", "03-04", "03-05"), ("Viewer", "no", "03-05", "")]


@pytest.mark.parametrize("making", [nullcontext, django_commands.recorded])
def test_a_superuser_is_listed_even_after_a_role_has_replaced_that(desk, making):
    with making("createsuperuser"):
        user = User.objects.create_superuser("root")
    assert roles(desk, "root") == [("Superuser", "no", "03-02", "")]
    give(desk, "03-05", user, "viewer")
    assert roles(desk, "root") == [("Superuser", "no", "03-02", "03-05"), ("Viewer", "no", "03-05", "")]


def test_a_role_that_an_earlier_release_did_not_record_is_not_taken_for_none(desk):
    user = User.objects.create(username="root", role="viewer")
    desk.at("2026-03-05 10:00")
    access = {"role": "viewer", "member": "", "email": ""}
    with audit.locked():
        audit.record(COMMAND_LINE, "user.role_changed", user, "", access | {"role": ""}, access)
    assert roles(desk, "root")[0] == ("Not on record: perhaps superuser", "no", "03-02", "03-05")


def test_a_role_given_behind_the_trails_back_is_a_problem(desk):
    give(desk, "03-03", administration.add(COMMAND_LINE, "climber"), "viewer")
    User.objects.filter(username="climber").update(role="senior_approver")
    assert made(desk).pack.problems == ["The access of climber is not what the audit trail last recorded."]
