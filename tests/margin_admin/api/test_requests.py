"""Asking for and deciding requests of every kind over the API."""

import pytest
from allauth.mfa.models import Authenticator
from rest_framework.test import APIClient

from charges.calls.models import Call
from margin_admin.governance import approvals
from margin_admin.governance.database import lock
from margin_admin.governance.kinds import KINDS
from margin_admin.governance.models import Proposal, User
from margin_admin.governance.rehearsal import service as rehearsals
from margin_admin.governance.rehearsal.effects import Effects
from margin_admin.governance.users import administration
from tests.charges.desk.rehearsal import cases
from tests.charges.desk.rehearsal.cases import WHY
from tests.margin_admin.api.world import draft_notice

ONLY_ON_THE_PAGES = {
    **dict.fromkeys(
        ["role", "user_confirmation", "token_confirmation", "webhook"],
        "It grants access, so a token alone must not start it.",
    ),
    **dict.fromkeys(
        [
            *("collateral_of_a_member", "collateral_by_the_staff", "excess_return"),
            *("collateral_cancellation", "excess_return_cancellation"),
        ],
        "Only 0.2.0 made it.",
    ),
}
REASON = {"reason": WHY}
UNTIL = REASON | {"until": "2026-03-03T14:00:00-05:00"}
GROUNDS = {"reason": "other", "finding": WHY}
RATIONALE = {"rationale": WHY}

# By the case that makes a request with its service: the POST that asks for the same, given that request's payload.
ASKING = {
    cases.a_waiver: lambda _: ("waivers", GROUNDS | {"call": Call.objects.get(cause="check").pk}),
    cases.an_extension: lambda it: (f"calls/{it['call']}/extend", UNTIL),
    cases.an_extension_of_every_deadline: lambda _: ("calls/extend-all", UNTIL | {"division": "GSD"}),
    cases.a_joint_extension: lambda it: ("calls/extend-many", UNTIL | {"calls": list(it["lines"])}),
    cases.half_off_sixty_calls: lambda it: ("waivers/many", GROUNDS | {"calls": list(it["lines"]), "percent": 50}),
    cases.lowering_after_a_feeds_correction: lambda it: (f"calls/{it['call']}/lower", REASON),
    cases.a_call_by_the_staff: lambda _: ("calls/exposure", REASON | {"account": "alder-d", "amount": "800000.00"}),
    cases.a_waiver_of_the_premium: lambda it: (
        "waivers/charge",
        GROUNDS | {"division": "NSCC", "component": cases.wild.PREMIUM, "share": 0.8},
    ),
    cases.a_part_payment: lambda it: (f"calls/{it['call']}/pay", {"amount": "1200000.00", "reference": "Wire 1"}),
    cases.a_recalled_payment: lambda it: (f"payments/{it['payment']}/reverse", REASON),
    cases.a_deposit: lambda _: (
        "collateral-requests",
        {"account": "ALDER-D", "legs": [{"security": "CASH", "quantity": "1000000.00"}]},
    ),
    cases.a_cancelled_return: lambda it: (f"movements/{it['movement']}/cancel", REASON),
    cases.an_assigned_wire: lambda it: (f"bank-entries/{it['entry']}/assign", REASON | {"account": "ALDER-D"}),
    cases.an_undone_match: lambda it: (f"bank-entries/{it['entry']}/undo", REASON),
    cases.an_accepted_break: lambda it: ("reconciliation/accept", REASON | {"key": it["key"]}),
    cases.a_corrected_price: lambda _: (
        "deliveries",
        REASON | {"feed": "prices", "rows": [{"as_of": "2026-03-03 09:15", "security": "NOTE", "price": 98.5}]},
    ),
    cases.a_withdrawn_price: lambda it: (f"deliveries/{it['delivery']}/withdraw", REASON),
    cases.a_confirmed_fall_in_var: lambda it: (f"suspects/{it['suspect']}/confirm", REASON),
    cases.answers_to_remember: lambda it: (f"layouts/{it['layout']}/remember", REASON),
    cases.answers_to_forget: lambda it: (f"layouts/{it['layout']}/forget", REASON),
    cases.a_higher_minimum_from_next_month: lambda _: (
        "parameter-changes",
        RATIONALE
        | {"division": "GSD", "schedule": "minimum", "effective": "2026-04-01", "values": {"amount": "5000000.00"}},
    ),
    cases.an_early_end: lambda it: (f"schedule-versions/{it['version']}/end", REASON | {"last_day": "2026-03-06"}),
    cases.a_new_edition: lambda _: ("adoptions", RATIONALE | {"edition": 2027, "effective": "2026-04-01"}),
    cases.a_closure: lambda _: (
        "closures",
        RATIONALE | {"market": "bond", "day": "2026-03-04", "hours": "closed", "name": "A storm"},
    ),
    cases.a_notice: lambda _: (
        "notice-drafts",
        RATIONALE | {"division": "GSD", "subject": "A drill", "body": "It is on Saturday."},
    ),
    cases.a_disclosure: lambda _: ("disclosures", REASON | {"quarter": "2026Q1", "cash_place": "4"}),
}


def post(client, path, body=None, key=""):
    return client.post(f"/api/v1/{path}/", body or {}, headers={"Idempotency-Key": key})


def read(client, proposal):
    return client.get(f"/api/v1/requests/{proposal.pk}/").json()


def approve(client, proposal, key=""):
    return post(client, f"requests/{proposal.pk}/approve", {"seen": read(client, proposal)["digest"]}, key)


def test_every_kind_can_be_asked_for_or_has_a_reason_why_not():
    asked = [cases.CASES[case.__name__].kind for case in ASKING]
    assert sorted([*asked, *ONLY_ON_THE_PAGES]) == sorted(KINDS)


@pytest.mark.slow
@pytest.mark.parametrize("case", ASKING, ids=lambda case: case.__name__)
def test_it_is_asked_for_as_on_the_pages_and_then_read_and_approved(desk, case):
    first = case(desk)
    effects = rehearsals.current(first)
    analyst = desk.api(first.proposer)
    assert post(analyst, f"requests/{first.pk}/withdraw").json()["status"] == "withdrawn"

    answer = post(analyst, *ASKING[case](first.payload), key="once")
    assert answer.status_code in (201, 202), answer.content
    assert post(analyst, *ASKING[case](first.payload), key="once")["Idempotent-Replayed"]
    second = Proposal.objects.get(pk__gt=first.pk, status__in=["draft", "pending"])
    if second.status == "draft":
        assert post(analyst, f"requests/{second.pk}/submit").status_code == 202
    shown = read(analyst, second)
    assert (shown["kind"], shown["title"]) == (first.kind, first.title)
    assert any(detail["lines"] for detail in shown["details"])
    assert not effects or shown["rehearsal"]["changes"] == read(analyst, first)["rehearsal"]["changes"]

    answer = approve(desk.api(desk.approver), second)
    if answer.json()["needs_senior"]:
        assert answer.json()["status"] == "pending"
        answer = approve(desk.api(desk.senior), second)
    assert answer.json()["status"] == "approved"


@pytest.mark.parametrize("case", [cases.an_extension, cases.a_notice])
def test_nobody_approves_blind_or_their_own(desk, case):
    proposal = case(desk)
    approver, path = desk.api(desk.approver), f"requests/{proposal.pk}/approve"
    assert [fault["column"] for fault in post(approver, path).json()["errors"]] == ["seen"]
    assert post(approver, path, {"seen": "0" * 64}).status_code == 409
    User.objects.filter(pk=desk.analyst.pk).update(role="senior_approver")
    proposer = desk.api(desk.analyst)
    assert read(proposer, proposal)["obstacle"] == "Nobody can decide their own request."
    assert approve(proposer, proposal).status_code == 403
    assert post(approver, f"requests/{proposal.pk}/withdraw").status_code == 403
    assert post(approver, f"requests/{proposal.pk}/reject").status_code == 400
    rejected = post(approver, f"requests/{proposal.pk}/reject", REASON).json()
    assert (rejected["status"], len(rejected["decisions"])) == ("rejected", 1)


def test_an_administrator_decides_roles_and_sees_no_other_request(desk):
    role = cases.a_new_role(desk)
    relief = cases.waivers.request_relief(desk.analyst, desk.call, "other", WHY)
    second = desk.api(User.objects.get(username="second_administrator"))
    assert [each["id"] for each in second.get("/api/v1/requests/").json()["results"]] == [role.pk]
    assert post(second, f"requests/{relief.proposal_id}/reject", REASON).status_code == 404
    assert post(second, f"waivers/{relief.pk}/reject", REASON).status_code == 403
    assert approve(desk.api(desk.senior), role).status_code == 403
    assert "Field: Role; Before: viewer; After: analyst" in read(second, role)["details"][0]["lines"]
    assert approve(second, role).json()["status"] == "approved"
    assert User.objects.get(username="viewer").role == "analyst"


def test_an_approval_with_a_key_is_rehearsed_outside_the_lock_and_answered_again(desk, monkeypatch):
    proposal = cases.an_extension(desk)
    approver = desk.api(desk.approver)
    body = {"seen": read(approver, proposal)["digest"]}
    held, try_out = [], rehearsals.try_out

    def noting(*arguments, **named):
        held.append(lock.is_held_here())
        return try_out(*arguments, **named)

    monkeypatch.setattr(rehearsals, "try_out", noting)
    first, again = (post(approver, f"requests/{proposal.pk}/approve", body, key="1") for _ in range(2))
    assert (first.json()["status"], held) == ("approved", [False])
    assert again.json() == first.json()


def test_a_request_that_its_rehearsal_refuses_does_not_use_up_its_key(desk, monkeypatch):
    call = cases.called(desk)
    analyst = desk.api(desk.analyst)
    with monkeypatch.context() as patch:
        patch.setattr(rehearsals.Trial, "effects", lambda trial: Effects(faults=["A run would fail."]))
        assert post(analyst, f"calls/{call.pk}/extend", UNTIL, key="1").status_code == 409
    answer = post(analyst, f"calls/{call.pk}/extend", UNTIL, key="1")
    assert Proposal.objects.get(pk=answer.json()["request"]).status == "pending"


@pytest.mark.parametrize("decision", ["approve", "reject"])
def test_a_token_that_a_password_alone_obtained_cannot_decide_where_a_second_factor_is_required(
    desk, settings, decision
):
    def own_token():
        return {"HTTP_AUTHORIZATION": f"Token {administration.issue_token(desk.approver, desk.approver, 1)}"}

    def status_with(api, **token):
        request = approvals.submit(desk.analyst, draft_notice(desk))
        body = REASON | ({"seen": approvals.digest_to_approve(request, None)} if decision == "approve" else {})
        return api.post(f"/api/v1/requests/{request.pk}/{decision}/", body, "json", **token).status_code

    early = own_token()
    settings.REQUIRE_TOTP = True
    assert status_with(APIClient(), **early) == 403
    assert status_with(desk.api(desk.approver)) == 200  # from the command line
    desk.wait(1)
    factor = Authenticator.objects.create(user=desk.approver, type="totp", data={})
    late = own_token()
    assert [status_with(APIClient(), **token) for token in (early, late)] == [403, 200]
    factor.delete()  # as for a lost phone
    assert status_with(APIClient(), **late) == 403
