"""Sixty accounts at twenty members. Fifty are long NOTE and ten are long BOND, and both have fallen."""

from tests.desk import REFERENCE

M = 1_000_000
ACCOUNTS = [f"M{number % 20:02}-{number:02}" for number in range(60)]


def sixty_calls(desk):
    """At 09:16. Account n has lost 2 points on $100m + n × $1m."""
    members = [
        {"member": f"M{n:02}", "name": f"Sample Dealer {n:02}", "kind": "direct", "email": f"m{n}@m.example"}
        for n in range(20)
    ]
    of_the_close = [{"as_of": "2026-03-02", "account": account} for account in ACCOUNTS]
    desk.deliver(
        members=members,
        accounts=[{"account": each, "member": each[:3], "division": "GSD", "type": "dealer"} for each in ACCOUNTS],
        securities=REFERENCE["securities"],
        prices="as_of,security,price\n2026-03-02,NOTE,100\n2026-03-02,BOND,100",
        positions=[
            row | {"security": "BOND" if n < 10 else "NOTE", "quantity": (100 + n) * M, "contract_price": 100}
            for n, row in enumerate(of_the_close)
        ],
        var=[row | {"var": 3 * M} for row in of_the_close],
        deposits=[row | {"amount": 10 * M} for row in of_the_close],
    )
    desk.run()
    desk.at("2026-03-03 09:16")
    desk.deliver(prices="as_of,security,price\n2026-03-03 09:15,NOTE,98\n2026-03-03 09:15,BOND,98")
    return desk.run()[-1]
