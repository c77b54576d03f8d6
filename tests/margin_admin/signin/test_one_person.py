"""An address belongs to one user, and users who share one count as one person."""

import pytest

from charges.calls.relief import waivers
from margin_admin.errors import Forbidden, Refusal
from margin_admin.governance import approvals
from margin_admin.governance.models import Proposal, User
from margin_admin.governance.roles import COMMAND_LINE
from margin_admin.governance.users import administration, confirming, identity
from margin_admin.pages.links import url_of
from tests.desk import PASSWORD, text_of
from tests.parameters.forms import propose

ADD = "/admin/governance/user/add/"


def ask(desk, by):
    return waivers.request_relief(by, desk.call, "other", "A finding.").proposal


def share(user, other):
    """As an earlier release allowed."""
    user.email = other.email.upper()
    user.save()


@pytest.mark.parametrize(
    "address",
    [
        "approver@house.example",
        "Approver@HOUSE.example",
        "approver+2@house.example",
        "approver@\N{FULLWIDTH LATIN SMALL LETTER H}ouse.example",
        '"appro\\ver"@house.example',
    ],
)
def test_an_address_that_reaches_another_user_is_refused(desk, address):
    browser = desk.browser(desk.administrator)
    form = {"name": "twin", "role": "senior_approver", "email": address, "reason": "New."}
    for url in (ADD, url_of(desk.senior, "change_role")):
        assert "already reaches the user approver" in text_of(browser.post(url, form))
    with pytest.raises(Refusal, match="belongs to one user"):
        administration.add(COMMAND_LINE, "twin", address)
    assert not User.objects.filter(username="twin").exists()
    assert User.objects.get(username="senior").email == "senior@house.example"


@pytest.mark.parametrize(
    ("one", "other", "is_the_same"),
    [
        ("desk@bücher.example", "desk@xn--bcher-kva.example", True),
        ("risk.desk@gmail.com", "riskdesk@googlemail.com", True),
        ("risk.desk@house.example", "riskdesk@house.example", False),
    ],
)
def test_two_spellings_of_a_mailbox(one, other, is_the_same):
    assert (identity.mailbox(one) == identity.mailbox(other)) == is_the_same


@pytest.mark.parametrize("letter", ["\N{CYRILLIC SMALL LETTER A}", "\N{FULLWIDTH LATIN SMALL LETTER A}"])
def test_a_name_that_passes_for_another_is_refused(desk, letter):
    with pytest.raises(Refusal, match="only look like others"):
        administration.add(desk.administrator, f"{letter}pprover")
    assert administration.add(desk.administrator, "contrôleur").pk


def test_a_suspension_lapses_what_the_user_asked_or_approved(called):
    first = ask(called, called.analyst)
    administration.suspend(called.administrator, called.analyst, "A stolen password.")
    with pytest.raises(Refusal, match="analyst has been suspended"):
        approvals.approve(called.approver, first)
    propose(called, "GSD", "calls", user=called.senior, senior_threshold=10**9)
    approvals.approve(called.approver, second := Proposal.objects.first())
    assert second.status == "pending"
    administration.suspend(called.administrator, called.approver, "A stolen password.")
    assert Proposal.objects.get(pk=second.pk).status == "lapsed"


def test_two_pending_requests_cannot_give_out_one_address(desk):
    second = User.objects.create(username="second", role="administrator")
    first, later = (
        administration.ask_for_role(desk.administrator, user, "approver", email="one@house.example", reason="Moved.")
        for user in (desk.viewer, desk.analyst)
    )
    approvals.approve(second, first)
    with pytest.raises(Refusal):
        approvals.approve(second, later)
    assert User.objects.filter(email="one@house.example").count() == 1


def test_users_who_share_an_address_cannot_decide_for_each_other(called):
    share(called.senior, called.approver)
    asked = ask(called, called.senior)
    for decide in (approvals.approve, approvals.reject):
        with pytest.raises(Forbidden, match="share an email address"):
            decide(called.approver, asked, "Why not.")
    assert approvals.awaiting(called.approver) == []
    assert "also reaches approver" in text_of(called.browser(called.administrator).get(url_of(called.senior)))


def test_they_are_not_two_approvers(called):
    share(called.senior, called.approver)
    asked = ask(called, called.analyst)
    Proposal.objects.filter(pk=asked.pk).update(needs_senior=True)
    approvals.approve(called.approver, asked)
    with pytest.raises(Forbidden, match="share an email address"):
        approvals.approve(called.senior, asked)


@pytest.mark.parametrize("address", ["", "own@house.example"])
def test_parting_a_pair_ends_what_the_one_person_knew_and_asked(called, address):
    share(called.senior, called.approver)
    asked, api = ask(called, called.senior), called.api(called.senior)
    administration.ask_for_role(COMMAND_LINE, called.senior, "senior_approver", email=address)
    asked.refresh_from_db()
    assert asked.status == "lapsed" and not User.objects.get(username="senior").check_password(PASSWORD)
    assert api.get("/api/v1/calls/").status_code == 401


def test_nobody_confirms_a_user_at_their_own_former_address(desk):
    address = desk.approver.email
    administration.ask_for_role(desk.administrator, desk.approver, "approver", email="")
    desk.browser(desk.administrator).post(ADD, {"name": "twin", "role": "approver", "email": address, "reason": "New."})
    twin = User.objects.get(username="twin")
    with pytest.raises(Forbidden, match="used to be your own"):
        approvals.approve(desk.approver, confirming.ask_to_confirm(desk.administrator, twin, "Known."))
    assert not twin.is_confirmed
