import pytest

from charges.calls.movements import service
from margin_admin.errors import Conflict
from margin_admin.governance import approvals
from margin_admin.governance.models import User
from tests.charges.calls.pledged import ask, open_with


def test_a_members_users_together_may_have_only_so_many_requests_waiting(desk, monkeypatch):
    monkeypatch.setattr(service, "MOST_UNDECIDED", 2)
    open_with(desk, BILL=1_000_000)
    colleague = User.objects.create(username="alder-2", role="member", member="ALDER")
    first = ask(desk.alder, BILL=1000)
    ask(colleague, BILL=2000)
    with pytest.raises(Conflict, match="A member may have 2 requests awaiting approval"):
        ask(desk.alder, BILL=3000)
    assert ask(desk.analyst, BILL=3000).status == "pending"
    approvals.withdraw(desk.alder, first)
    assert ask(desk.alder, BILL=4000).status == "pending"


def test_withdrawing_them_does_not_let_a_member_ask_without_end(desk, monkeypatch):
    monkeypatch.setattr(service, "MOST_A_DAY", 2)
    open_with(desk, BILL=1_000_000)
    for _ in range(2):
        approvals.withdraw(desk.alder, ask(desk.alder, BILL=1000))
    with pytest.raises(Conflict, match="A member may make 2 requests in 24 hours"):
        ask(desk.alder, BILL=1000)
    desk.at("2026-03-03 18:01")
    assert ask(desk.alder, BILL=1000).status == "pending"
