"""A desk on which ALDER-D needs $3,000,000: at least $300,000 in cash, and $1,200,000 in cash and Treasuries.

BILL and POOL stand at 100, and take haircuts of 2% and 7%.
"""

from charges.calls.ledger.standing import standings
from charges.calls.movements import service
from margin_admin.governance import approvals
from members.models import Account
from tests.desk import REFERENCE, cycle

SECURITIES = REFERENCE["securities"] + "\nBILL,treasury,0,2026-03-26\nPOOL,mortgage,5,2055-01-01"


def holding(as_of, **par):
    return [{"as_of": as_of, "account": "ALDER-D", "security": name, "quantity": each} for name, each in par.items()]


def close(as_of, bill=100, **particulars):
    feeds = cycle(as_of, **particulars)
    factored = "".join(f"{line},{1 if place else 'factor'}\n" for place, line in enumerate(feeds["prices"].split("\n")))
    return feeds | {"prices": f"{factored}{as_of},BILL,{bill},1\n{as_of},POOL,100,1"}


def open_with(desk, **par):
    desk.open_book(securities=SECURITIES, collateral=holding("2026-03-02", **par), **close("2026-03-02"))
    return desk


def hold(desk, as_of, **par):
    desk.at(as_of)
    desk.deliver(collateral=holding(as_of, **par))


def standing():
    return standings(["ALDER-D"])[0]


def ask(by, **legs):
    return service.request(by, Account.objects.get(pk="ALDER-D"), legs)


def approved(desk, **legs):
    approvals.approve(desk.approver, ask(desk.alder, **legs))
