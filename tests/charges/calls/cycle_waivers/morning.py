"""A wild morning at NSCC. Each member's VaR is $5m, so ALDER's premium is $3m x 2, and BIRCH's is $1m x 1.25."""

from charges.calls.cycle_waivers import service
from charges.calls.models import Call
from charges.runs.models import current
from margin_admin.governance import approvals

PREMIUM = "excess_capital_premium"
FINDING = "The premium comes from one day's prices, and not from leverage."
VAR = 4_990_000  # gap risk adds $10,000
ACCOUNTS = ("ALDER-N", "BIRCH-N")


def close(day):
    return {
        "prices": f"as_of,security,price\n{day},ACME,100",
        "positions": [
            {"as_of": day, "account": account, "security": "ACME", "quantity": 1000, "contract_price": 100}
            for account in ACCOUNTS
        ],
        "var": [{"as_of": day, "account": account, "participant": "", "var": VAR} for account in ACCOUNTS],
    }


def open_wild_morning(desk, deposit=5_500_000):
    """At 07:00 on Tuesday, with both members called for Monday's close."""
    deposits = [{"as_of": "2026-03-02", "account": account, "amount": deposit} for account in ACCOUNTS]
    desk.deliver(
        members="""member,name,kind,capital,email
            ALDER,Sample Dealer Alder,direct,2000000,margin@alder.example
            BIRCH,Sample Dealer Birch,direct,4000000,margin@birch.example""",
        accounts="account,member,division,type\nALDER-N,ALDER,NSCC,cns\nBIRCH-N,BIRCH,NSCC,cns",
        securities="security,type,category\nACME,equity,large_cap",
        **({"deposits": deposits} if deposit else {}),
        **close("2026-03-02"),
    )
    desk.run()
    desk.at("2026-03-03 07:00")


def ask(desk, share=0.8, **terms):
    return service.request_waiver(desk.analyst, "NSCC", PREMIUM, share, "other", FINDING, **terms)


def waive(desk, share=0.8, **terms):
    relief = ask(desk, share, **terms)
    approvals.approve(desk.approver, relief.proposal)
    approvals.approve(desk.senior, relief.proposal)
    desk.work()
    relief.refresh_from_db()
    return relief


def required():
    return dict(current(kind="cycle").first().requirements.values_list("account", "requirement"))


def fall_from(before):
    return [before[account] - required()[account] for account in ACCOUNTS]


def owed():
    return [sum(call.owed for call in Call.objects.filter(account=each, status__in=Call.OPEN)) for each in ACCOUNTS]
