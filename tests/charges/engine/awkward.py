"""Small seeded books that crowd the corners of the rules."""

import datetime as dt
import random

from parameters.calendars.business_days import Calendar
from parameters.schedules.rules.declarations import waivable_at
from tests.charges.engine.by_hand.book import add_months
from tests.charges.engine.by_hand.fixed_income import TENORS

DAY = dt.timedelta(days=1)
# Leap day, month ends, Good Friday, Thanksgiving, the new year, and days on which only one market is open.
STARTS = ("2024-02-23", "2024-02-29", "2025-08-26", "2025-10-08", "2025-11-24", "2025-12-26", "2026-03-27")
ACCOUNTS = {
    "GSD": [
        ("A-D", "A", "dealer", "", [""]),
        ("B-D", "B", "dealer", "", [""]),
        ("A-S", "A", "sponsored_omnibus", "", ["S1", "S2"]),
        ("A-T", "A", "sponsored_omnibus", "yes", ["S1", "S2"]),
        ("B-S", "B", "sponsored_omnibus", "", ["S1"]),
        ("C-S", "C", "sponsored_omnibus", "yes", ["S1", "S2"]),
        ("B-A", "B", "agent_omnibus", "", ["C1", "C2"]),
        ("C-A", "C", "agent_omnibus", "yes", ["C1", "C2"]),
    ],
    "MBSD": [("A-M", "A", "dealer", "", [""]), ("C-M", "C", "dealer", "", [""])],
    "NSCC": [("A-N", "A", "cns", "", [""]), ("A-O", "A", "balance_order", "", [""]), ("C-N", "C", "cns", "", [""])],
}
GROUPS = ("UST_0_1", "UST_2_5", "UST_10_UP", "TIPS_2_6", "MORTGAGE", "MBS", "LARGE_CAP", "ETF")
_BUFFER = '[[{}.stress_buffer]]\neffective = 2000-01-01\nmethod = "tail_gap"\ntail = 0.005\nlookback_days = 255\n'
_FILTER = '[[{}.var]]\neffective = 2000-01-01\nscaled_by = "volatility_before"\ntips_curve = "real"\n'
MODELS_OF_2027 = {
    "GSD": (_BUFFER + _FILTER).format("gsd", "gsd"),
    "MBSD": (_BUFFER + _FILTER).format("mbsd", "mbsd"),
    "NSCC": _BUFFER.format("nscc"),
}


def awkward_book(seed, divisions=tuple(ACCOUNTS), days=6):
    """Feeds by name, and `parameters`, as `write_book` takes them."""
    return _Maker(seed, divisions, days).feeds


def awkward_waivers(seed, division, feeds):
    """Two overlapping waivers of each component that can be waived, one of them for a single account."""
    chosen = random.Random(seed)
    days = sorted({row["as_of"][:10] for row in feeds["positions"]})
    tables = []
    if division != "NSCC":  # so that there is always something to waive
        tables.append(f"[[{division.lower()}.volatility_event]]\nday = {days[len(days) // 2]}\nrate = 0.3\n")
    for component in waivable_at(division):
        for accounts in ([], [chosen.choice(ACCOUNTS[division])[0]]):
            first = dt.date.fromisoformat(chosen.choice(days[:3]))
            tables.append(
                f"[[{division.lower()}.waiver]]\neffective = {first}\nuntil = {first + chosen.randint(2, 9) * DAY}\n"
                f'component = "{component}"\nshare = {chosen.choice([0.125, 0.333, 0.5, 1])}\naccounts = {accounts}\n'
            )
    return "".join(tables)


class _Maker(random.Random):
    def __init__(self, seed, divisions, days):
        super().__init__(seed)
        self.feeds = {"parameters": ""}
        self.first = dt.date.fromisoformat(self.choice(STARTS))
        self.calendar = Calendar("bond")
        self.days = [self.calendar.shift(self.first - DAY, n + 1) for n in range(days)]
        self.past = self.calendar.business_days(self.first - 430 * DAY, self.first - DAY)
        self.firms(divisions)
        bonds = self.bonds() if set(divisions) - {"NSCC"} else []
        for division in divisions:
            names = self.shares() if division == "NSCC" else [n for n in bonds if division == "GSD" or "POOL" in n]
            self.holdings(division, names)
            self.backtests(division)
            self.parameters(division)
        for group in self.sample(GROUPS, 4):
            for day in self.sample(self.past[-5:] + self.days, 5):
                self.add("volumes", date=day, asset_group=group, volume=self.randint(1, 90) * 10**8)
        if "GSD" in divisions:
            self.obligations()
            self.blank_factors()
            self.open_repos()
        if "NSCC" in divisions:
            self.halts_and_dividends()

    def add(self, feed, **row):
        self.feeds.setdefault(feed, []).append(row)

    def chance(self, probability):
        return self.random() < probability

    def firms(self, divisions):
        for code in "ABC":
            self.add(
                "members",
                member=code,
                name=f"Sample Dealer {code}",
                kind="direct",
                family=self.choice(["F", "F", ""]),
                market_infrastructure=self.choice(["yes", "", ""]),
                capital=self.choice(["", 5e6, 4e7, 1e8, 1e10]),
            )
        for code in ("S1", "S2", "C1", "C2"):
            self.add(
                "members", member=code, name=f"Sample Fund {code}", kind="sponsored" if "S" in code else "customer"
            )
        for division in divisions:
            for account, member, kind, segregated, participants in ACCOUNTS[division]:
                self.add(
                    "accounts", account=account, member=member, division=division, type=kind, segregated=segregated
                )
                for participant in filter(None, participants):
                    self.add("relationships", account=account, participant=participant)

    def bonds(self):
        day = self.choice(self.days)
        terms = {
            "BILL": {"coupon": 0, "maturity": day + self.choice([0, 1, 20, 200]) * DAY},
            "OLD": {"coupon": 2, "maturity": day - self.choice([0, 3]) * DAY},
            "DUE": {"coupon": 4.25, "maturity": add_months(day, self.choice([6, 12, 24, 60, 120]))},
            "LEAP": {"coupon": 3.5, "maturity": self.choice(["2028-02-29", "2029-02-28", "2028-02-28", "2030-08-30"])},
            "END": {"coupon": 5, "maturity": add_months(day, self.choice([6, 18, 240, 372]), month_end=True)},
            "FRN": {"coupon": 4, "maturity": add_months(day, 20), "duration": self.choice([0, 0.02, 0.3])},
            "TIP": {"type": "tips", "coupon": 0.125, "maturity": self.choice([day, add_months(day, 72)])},
            "AGY": {"type": "agency", "coupon": 3, "maturity": add_months(day, 41)},
            "POOL1": {"type": "mortgage", "duration": 5.5, "maturity": "2055-01-01"},
            "POOL2": {"type": "mortgage", "duration": self.choice([2, 3.7])},
        }
        for name, stated in terms.items():
            self.add("securities", **{"security": name, "type": "treasury"} | stated)
            price, step = 99.9, 0.01 if name in ("BILL", "OLD", "TIP") else 0.9
            factor = {"TIP": 1.2, "POOL1": 0.8}.get(name)
            for when in [self.past[-1], *(f"{d}{t}" for d in self.days for t in (" 10:00", " 12:00", " 15:00", ""))]:
                price = round(price + self.gauss(0, step), 4)
                factor = factor and round(factor + self.gauss(0, 0.001), 5)
                if when == self.past[-1] or self.chance(0.93 if len(when) == 10 else 0.12):
                    self.add("prices", as_of=when, security=name, price=price, factor=factor)
        levels, calm = [4 + n / 10 for n in range(len(TENORS))], self.chance(0.2)
        for day in self.past + self.days:
            shift = self.gauss(0, 0.05)
            levels = [y if calm and not n else y + shift + self.gauss(0, 0.02) for n, y in enumerate(levels)]
            blanks = self.choice([0] * 20 + [0.3, 0.3, 0.9])
            curve = {name: "" if self.chance(blanks) else f"{y:.2f}" for name, y in zip(TENORS, levels, strict=True)}
            self.add("yields", Date=day, **curve, **{"2 Mo": 9})
        self.real_yields()
        return list(terms)

    def blank_factors(self):
        """Half the factors go blank. LATE has its first index ratio at the third close, and NEVER has none."""
        own = random.Random(str(self.first))
        for row in self.feeds["prices"]:
            if row.get("factor") and row["as_of"] != self.past[-1] and own.random() < 0.5:
                row["factor"] = None
        for name in ("LATE", "NEVER"):
            self.add("securities", security=name, type="tips", coupon=1, maturity=add_months(self.first, 50))
            for place, day in enumerate([self.past[-1], *self.days]):
                factor = 1.3 if (name, place) == ("LATE", 3) else None
                self.add("prices", as_of=day, security=name, price=round(own.gauss(99, 0.5), 4), factor=factor)
            for row in [row for row in self.feeds["positions"] if row["security"] in ("TIP", "DUE", "AGY")]:
                if row["quantity"] and own.random() < 0.4:
                    self.add("positions", **row | {"security": name, "quantity": own.choice([-3, 2]) * 10**7})

    def open_repos(self):
        own = random.Random(str(self.first))
        for row in self.feeds.get("repos", []):
            if own.random() < 0.2:
                row["end_date"] = own.choice(["OPEN", "9999-12-31"])

    def halts_and_dividends(self):
        """Three shares stand still for about as long as matters. All go ex on any day, with a close or without."""
        own = random.Random(str(self.first))
        for name, days in (("ODD", 40), ("WIDE", own.randint(19, 26)), ("BEAR", own.randint(19, 40))):
            rows = [row for row in self.feeds["prices"] if row["security"] == name]
            start = own.randrange(len(rows) - days)
            for row in rows[start + 1 : start + days + 1]:
                row["price"] = rows[start]["price"]
        for name in ("BIG", "MID", "GAPPY", "NEW", "IDX", "BEAR"):
            for ago in {*own.sample(range(400), 25), own.randrange(-7, 0)}:
                self.add("dividends", date=self.first - ago * DAY, security=name, amount=own.randint(0, 150) / 100)

    def real_yields(self):
        """They start late, miss some days, and have a row on a day that the nominal curve lacks."""
        own, level = random.Random(str(self.first)), 0.2
        saturday = self.past[-30] + DAY * (5 - self.past[-30].weekday())
        for day in sorted([*self.past[own.randrange(60) :], *self.days, saturday]):
            level += own.gauss(0, 0.07)
            curve = {f"{years} Yr": f"{level + own.gauss(years / 30, 0.02):.2f}" for years in (5, 10, 20, 30)}
            if own.random() < 0.93:
                self.add("real_yields", Date=day, **curve | {own.choice([*curve, *["7 Yr"] * 20]): ""})

    def shares(self):
        terms = {
            "BIG": {"category": "large_cap"},
            "MID": {"category": "mid_cap", "issuer": "B"},
            "ODD": {"category": self.choice(["", "unrated"])},
            "THIN": {"category": "small_cap", "illiquid": "yes"},
            "GAPPY": {"category": "small_cap"},
            "NEW": {"category": "large_cap"},
            "IDX": {"type": "etf", "category": "etp_large_mid", "diversified": "yes"},
            "FOF": {"type": "etf", "diversified": self.choice(["yes", ""])},
            "WIDE": {"type": "etf", "diversified": "yes"},
            "DEBT": {"type": "etf", "category": self.choice(["etp_fixed_income", "etp_crypto"])},
            "BEAR": {"type": "etf", "maps_to": self.choice(["IDX", "BIG", "WIDE"]), "leverage": -3},
            "NOTE": {"type": "etn", "maps_to": self.choice(["", "FOF"]), "issuer": "A"},
        }
        for name, stated in terms.items():
            self.add("securities", **{"security": name, "type": "equity"} | stated)
            price, dates = 50, (self.past + self.days)[-self.randint(250, 262) if name == "NEW" else -275 :]
            for day in dates:
                price = round(price * (1 + self.gauss(0, 0.15 if day >= self.first else 0.02)), 3)
                if day == dates[0] or not self.chance({"GAPPY": 0.1, "BIG": 0}.get(name, 0.02)):
                    self.add("prices", as_of=day, security=name, price=price)
            if self.chance(0.2):
                self.add("prices", as_of=f"{self.choice(self.days)} 11:00", security=name, price=price)
        baskets = {"IDX": ["BIG", "MID", "THIN", "ELSEWHERE"], "FOF": ["IDX", "WIDE", "DEBT", "ODD"]}
        for fund, names in (baskets | {"DEBT": ["X", "Y", "Z", "BIG"], "BEAR": ["X", "Y", "Z", "MID"]}).items():
            for day in self.sample(self.past[-2:] + self.days, 2):
                for name in names:
                    self.add("baskets", date=day, etf=fund, security=name, weight=self.randint(15, 35) / 100)
        return list(terms)

    def holdings(self, division, names):
        portfolios = [(row[0], participant) for row in ACCOUNTS[division] for participant in row[4]]
        with_var = [(a, p) for a, p in portfolios if self.chance(0.3) and a != "B-A"]
        for day in self.days:
            for time, probability in ((" 10:00", 0.2), (" 12:00", 0.5), (" 15:00", 0.2), ("", 0.96)):
                when = f"{day}{time}"
                for account, participant in with_var:
                    if self.chance(0.5 if time else 0.8):
                        amount = self.choice([0, self.randint(1, 10**9) / 100, self.randint(1, 10**10) / 100])
                        self.add("var", as_of=when, account=account, participant=participant, var=amount)
                if self.chance(probability):
                    self.snapshot(division, when, portfolios, names)
                if division == "GSD" and self.chance(probability * 0.7):
                    for account, participant in self.sample(portfolios, 3) * 3:
                        self.add(
                            "repos",
                            as_of=when,
                            account=account,
                            participant=participant,
                            collateral=self.choice(["generic", "special"]),
                            start_amount=self.randint(-9, 9) * 10**8,
                            end_date=day + self.choice([0, 1, 2, 29, 30, 31, 89, 90, 400]) * DAY,
                        )

    def snapshot(self, division, when, portfolios, names):
        nscc = division == "NSCC"
        row = {"as_of": when, "account": portfolios[0][0], "security": names[0], "quantity": 0, "contract_price": 100}
        self.add("positions", **row)
        for account, participant in portfolios if self.chance(0.92) else []:
            for name in self.choices(names, k=self.choice([0, 1, 3, 5, 8])):
                quantity = self.randint(-60, 90) * self.choice([10**3, 10**5] if nscc else [10**6, 10**7])
                for amount in self.choice([[quantity]] * 4 + [[quantity, -quantity], [-quantity, quantity // 2]]):
                    row |= {"account": account, "participant": participant, "security": name, "quantity": amount}
                    row["contract_price"] = round((50 if nscc else 100) + self.gauss(0, 0.5), 3)
                    row["fail_days"] = self.choice(["", "", 0, 1, 4, 5, 10, 11, 20, 21]) if nscc else ""
                    self.add("positions", **row)

    def backtests(self, division):
        for account, *_, participants in ACCOUNTS[division]:
            if account != "B-A" and self.chance(0.5):
                bad = self.choice([0, 0, 0.01, 0.05])
                for day in self.sample(self.past + self.days, self.choice([5, 115, 200])):
                    loss = self.randint(101, 900) if self.chance(bad) else self.randint(-100, 100)
                    holder = {"account": account, "participant": participants[0]}
                    self.add("backtests", date=day, **holder, margin=10**6, loss=loss * 10**4)

    def obligations(self):
        for day in self.sample(self.past[-28:] + self.days, 4):
            if self.chance(0.5):
                self.add("liquidity", date=day, daily_liquidity_need=self.randint(1, 9) * 10**9)
            for account, *_, participants in self.sample(ACCOUNTS["GSD"], 4):
                amounts = {"receive_obligations": self.randint(0, 5) * 10**9, "funds_only_amount": self.randint(-1, 1)}
                self.add("obligations", date=day, account=account, participant=self.choice(participants), **amounts)
        for day in self.days[::2]:  # of the others, most have no obligations at all
            self.add("obligations", date=day, account="A-D", receive_obligations=0, funds_only_amount=0)

    def parameters(self, division):
        def state(name, probability, *lines):
            if self.chance(probability):
                head = [f"[[{division.lower()}.{name}]]", f"effective = {self.choice(self.past[-3:] + self.days[:3])}"]
                self.feeds["parameters"] += "\n".join([*head, *lines, ""])

        until, account = f"until = {self.choice(self.days[2:])}", f'"{ACCOUNTS[division][0][0]}"'
        steps = "scaling = [{ above_ratio = 0.6, factor = 0.9 }, { above_ratio = 2.0, factor = 0.5 }]"
        former = ['method = "excess_amount"'] if division == "GSD" and self.chance(0.6) else []
        state("mla", 0.7, steps, "proportion = 0.8", *former)
        state("asset_groups", 0.5, "volume_days = 2")
        state("special", 0.3, until, f"account = {account}", "amount = 123456.78")
        horizon = f"horizon_days = {self.randint(1, 3)}"
        if division == "NSCC":
            tiers = "{ from_positions = 0, degrees_of_freedom = 3 }, { from_positions = 3, degrees_of_freedom = 30 }"
            state("var", 0.6, horizon, f"fat_tail = [{tiers}]", "floor_directional = 0.02")
            state("gap_risk", 0.3, 'method = "direct"')
            state("bid_ask", 0.3, "bps = { large_cap = 5.0, micro_cap = 23.1, etp = 1.5 }")
            state("margin_differential", 0.3, "business_days = 3", "multiplier = 1.5")
            return
        stress = f"stress_start = {self.past[5]}", f"stress_end = {self.past[self.choice([12, 60])]}"
        state("var", 0.7, horizon, f"lookback_days = {self.choice([250, 260])}", *stress)
        state("intraday_mtm", 0.15, 'method = "none"')
        state("volatile_market", 0.4, until, "dollar_threshold = 250_000", "percent_threshold = 0.5")
        state("volatile_market", 0.4, until, "percent_threshold = 0.05", f"accounts = [{account}]")
        for rate in (0.1, 0.25):
            state("volatility_event", 0.3, f"day = {self.days[-1] + self.randint(0, 4) * DAY}", f"rate = {rate}")
        if division == "GSD":
            state("volatile_market", 0.2, until, "ignore_coverage = true")
            state("repo", 0.6, self.choice(['method = "net"', "use_larger_rate = false"]))
            state("higher_of", 0.5, self.choice(['method = "always"', "business_days = 2"]))
            state("blackout_period", 0.3, until, f"account = {account}", "amount = -20_000_000")
            state("portfolio_differential", 0.3, "business_days = 2")
