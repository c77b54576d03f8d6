from django.core.files.uploadedfile import SimpleUploadedFile

from margin_admin.governance.models import Evidence


def ask(desk, user, format="json", **more):
    asked = {"call": desk.call.pk, "reason": "trade_error", "finding": "It was booked twice."}
    return desk.api(user).post("/api/v1/waivers/", asked | more, format)


def decide(desk, user, waiver, decision, **body):
    response = desk.api(user).post(f"/api/v1/waivers/{waiver['id']}/{decision}/", body)
    return response.json()["status"]  # the waiver's, or the problem's


def test_a_reduction_takes_a_second_person(called):
    ticket = SimpleUploadedFile("ticket.txt", b"A made-up ticket.")
    waiver = ask(called, called.approver, "multipart", reduce_to="500000.00", evidence=ticket).json()
    assert (waiver["amount"], Evidence.objects.get().name) == ("1500000.00", "ticket.txt")
    deciders = (called.approver, called.analyst, called.second_approver, called.senior)
    assert [decide(called, user, waiver, "approve") for user in deciders] == [403, 403, "approved", 409]
    call = called.api(called.alder).get(f"/api/v1/calls/{waiver['call']}/").json()
    assert (call["status"], call["owed"]) == ("notified", "500000.00")


def test_a_large_waiver_takes_a_senior_approver_too(desk):
    desk.open_book()
    desk.move("2026-03-03 09:15", 50)
    waiver = ask(desk, desk.analyst).json()
    deciders = (desk.approver, desk.second_approver, desk.senior)
    assert [decide(desk, user, waiver, "approve") for user in deciders] == ["pending", 403, "approved"]
    assert desk.call.status == "waived"


def test_a_request_can_be_rejected_with_a_reason_or_withdrawn_by_its_maker(called):
    waiver = ask(called, called.analyst).json()
    assert ask(called, called.second_analyst).status_code == 409
    assert decide(called, called.approver, waiver, "reject") == 400
    assert decide(called, called.approver, waiver, "reject", reason="The trade stands.") == "rejected"
    waiver = ask(called, called.analyst).json()
    assert [decide(called, user, waiver, "withdraw") for user in (called.approver, called.analyst)] == [
        403,
        "withdrawn",
    ]


def test_an_unsound_request_is_refused(called):
    unsound = [{"finding": " "}, {"reduce_to": "2000000.00"}, {"call": 999_999}, {"expires_at": "9999-12-31T23:00:00Z"}]
    assert [ask(called, called.analyst, **each).status_code for each in unsound] == [400] * 4
    assert ask(called, called.analyst, expires_at="2026-03-03T09:00:00-05:00").status_code == 409
