"""A book built a row at a time. Accounts, members and relationships appear as they are first named."""

import datetime as dt
from collections import defaultdict
from itertools import accumulate

import pytest

from margin_admin.errors import Refusal
from parameters.calendars.business_days import Calendar, market_of
from tests.books import calculate, write_book
from tests.charges.engine.by_hand.fixed_income import TENORS

MON, TUE, WED, THU, FRI = (f"2026-03-0{day}" for day in range(2, 7))
NOON = f"{TUE} 12:00"
SECURITIES = {
    "BILL": {"type": "treasury", "coupon": 0, "maturity": "2026-09-02"},
    "NOTE": {"type": "treasury", "coupon": 4, "maturity": "2033-02-15"},
    "NOTE2": {"type": "treasury", "coupon": 4, "maturity": "2034-02-15"},
    "POOL": {"type": "mortgage", "duration": 5},
}
SHARE = {"type": "equity", "category": "large_cap"}


class Sample:
    """A portfolio is "account" or "account/participant". Whatever is held and never priced stands at 100."""

    def __init__(self, folder, division):
        self.folder, self.division, self.parameters = folder, division, ""
        self.feeds = defaultdict(list)

    def add(self, feed, **row):
        self.feeds[feed].append(row)

    def _once(self, feed, key, **row):
        if not any(key.items() <= known.items() for known in self.feeds[feed]):
            self.add(feed, **key, **row)

    def state(self, schedule, *lines):
        self.parameters += "\n".join([f"[[{self.division.lower()}.{schedule}]]", *lines, ""])

    def member(self, code, **stated):
        self._once(
            "members", {"member": code}, **{"name": f"Sample {code}", "kind": "direct", "capital": 1e12} | stated
        )

    def account(self, code, member=None, **stated):
        if not any(row["account"] == code for row in self.feeds["accounts"]):
            self.member(member or code)
            stated = {"division": self.division, "type": "cns" if self.division == "NSCC" else "dealer"} | stated
            self.add("accounts", account=code, member=member or code, **stated)

    def security(self, name, **stated):
        self._once("securities", {"security": name}, **stated or SECURITIES.get(name, SHARE))

    def holder(self, portfolio):
        account, _, participant = portfolio.partition("/")
        self.account(account, **{"type": "sponsored_omnibus"} if participant else {})
        if participant:
            agent = next(row["type"] == "agent_omnibus" for row in self.feeds["accounts"] if row["account"] == account)
            self.member(participant, kind="customer" if agent else "sponsored")
            self._once("relationships", {"account": account, "participant": participant})
        return {"account": account, "participant": participant}

    def hold(self, portfolio, security, quantity, on=MON, at=100, **more):
        self.security(security)
        row = {"security": security, "quantity": quantity, "contract_price": at}
        self.add("positions", as_of=on, **self.holder(portfolio), **row, **more)

    def repo(self, portfolio, amount, days, collateral="generic", on=MON):
        end = dt.date.fromisoformat(on[:10]) + dt.timedelta(days)
        self.add("repos", as_of=on, **self.holder(portfolio), collateral=collateral, start_amount=amount, end_date=end)

    def price(self, security, price, on=MON, **more):
        self.add("prices", as_of=on, security=security, price=price, **more)

    def var(self, portfolio, amount, on=MON):
        self.add("var", as_of=on, **self.holder(portfolio), var=amount)

    def at_var(self, portfolio, amount, on=MON):
        """That VaR Charge, on a position too small to draw any other charge."""
        if self.division == "NSCC":
            self.security("BROAD", type="etf", diversified="yes")
        self.hold(portfolio, "BROAD" if self.division == "NSCC" else "POOL", 1, on)
        self.var(portfolio, amount, on)

    def days(self, count, last=MON):
        last = dt.date.fromisoformat(last)
        return Calendar(market_of(self.division)).business_days(last - dt.timedelta(2 * count + 9), last)[-count:]

    def curve(self, moves, tenors=TENORS, last=MON):
        """Yields that make these daily moves, in basis points, at those tenors. The others never move."""
        for day, level in zip(self.days(len(moves) + 1, last), accumulate([400, *moves]), strict=True):
            self.add("yields", Date=day, **{name: f"{level / 100:.4f}" if name in tenors else 4 for name in TENORS})

    def real_curve(self, moves, last=MON):
        """Real yields that make these daily moves, in basis points."""
        for day, level in zip(self.days(len(moves) + 1, last), accumulate([180, *moves]), strict=True):
            self.add("real_yields", Date=day, **{f"{years} Yr": f"{level / 100:.4f}" for years in (5, 7, 10, 20, 30)})

    def closes(self, security, returns, without=()):
        """Closes that make these daily returns and end at 100 on Monday, less those at the places in `without`."""
        self.security(security)
        prices = list(accumulate(reversed(returns), lambda price, change: price / (1 + change), initial=100))[::-1]
        for place, (day, price) in enumerate(zip(self.days(len(prices)), prices, strict=True)):
            if place not in without:
                self.price(security, f"{price:.10f}", day)

    def backtests(self, portfolio, losses, last="2026-02-27"):
        """One a Business Day up to `last`, each against a margin of 1,000."""
        for day, loss in zip(self.days(len(losses), last), losses, strict=True):
            self.add("backtests", date=day, **self.holder(portfolio), margin=1000, loss=loss)

    def write(self, unpriced=()):
        held = self.feeds["positions"]
        for name in {row["security"] for row in held} - {*unpriced, *(row["security"] for row in self.feeds["prices"])}:
            self.price(name, 100, min((row["as_of"] for row in held), key=lambda when: f"{when} 24"))
        return write_book(self.folder, self.parameters, **self.feeds)

    def run(self, unpriced=(), **through):
        return calculate(self.write(unpriced), **through)

    def refusal(self, unpriced=()):
        with pytest.raises(Refusal) as raised:
            self.run(unpriced)
        return str(raised.value)
