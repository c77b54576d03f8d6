"""A division's cycles and checks in order, with all that one run leaves to the next."""

from collections import Counter, defaultdict

from parameters.calendars.business_days import Calendar, market_of
from tests.charges.engine.by_hand import equities, fixed_income, liquidity
from tests.charges.engine.by_hand.book import CLOSE, SHARES, Book, Refused, add_months, cents, netted, share_out

IN_TOTAL = (
    *("var_charge", "haircut", "mla", "backtesting", "holiday", "volatility_event", "excess_capital_premium"),
    *("portfolio_differential", "margin_differential", "coverage", "mark_to_market", "fails", "family_issued"),
    *("special", "blackout_period", "stress_buffer", "repo_collateral", "waived"),
)


def calculate(folder):
    """Cents by (as_of, account, participant, component), and requirements by (as_of, account)."""
    book, charges, requirements = Book(folder), {}, {}
    for name in ("GSD", "MBSD", "NSCC"):
        division = Division(book, name)
        for when, is_cycle in division.runs():
            label = f"{when[0]} {when[1]}".removesuffix(f" {CLOSE}")
            found = division.cycle(when) if is_cycle else division.check(when)
            charges |= {(label, *key, c): amount for key in found for c, amount in found[key].items() if amount}
            if is_cycle:
                requirements |= {(label, account): due for account, due in division.requirements(found, when[0])}
    return charges, requirements


class Division:
    def __init__(self, book, name):
        self.others = {}
        self.book, self.name, self.calendar = book, name, Calendar(market_of(name))
        self.cycles = {}  # var_charge by moment and portfolio
        self.last_var, self.baseline, self.covered_var, self.was_sent = Counter(), Counter(), Counter(), set()
        self.observed = defaultdict(dict)

    def schedule(self, name, day):
        return self.book.schedule(self.name, name, day)

    def runs(self):
        own = {row.as_of for feed in ("positions", "repos") for row in self.book.rows(feed, self.name)}
        cycles = {when for when in own if when[1] == CLOSE or (when[1] == "12:00" and self.name == "GSD")}
        times = own | {row.as_of for row in self.book.feeds["prices"]}
        if self.name == "NSCC":
            shares = {name for name, row in self.book.securities.items() if row.type in SHARES}
            times = own | {row.as_of for row in self.book.feeds["prices"] if row.security in shares}
            times = {when for when in times if self.schedule("intraday_mtm", when[0])["method"] != "none"}
        checks = {when for when in times if when[1] != CLOSE and cycles and when > min(cycles)}
        return [(when, when in cycles) for when in sorted(cycles | checks)]

    def inputs(self, when):
        book = self.book
        sent = {book.portfolio(row): cents(row.var) for row in book.rows("var", self.name) if row.as_of == when}
        return book.snapshot("positions", self.name, when), book.snapshot("repos", self.name, when), sent

    def var_parts(self, key, rows, repos, sent, when):
        rows = rows.get(key, [])
        if self.name == "NSCC":
            return equities.charges(self.book, key[0], rows, netted(rows), sent.get(key), when)
        if key in sent:
            parts = {"market_var": sent[key]}
        else:
            parts = fixed_income.market_var(self.book, self.name, netted(rows), when)
        parts["repo_interest_volatility"] = fixed_income.repo_charge(self.book, repos.get(key, []), when[0])
        return parts | {"var_charge": parts["market_var"] + parts["repo_interest_volatility"]}

    def cycle(self, when):
        book, day, found = self.book, when[0], defaultdict(Counter)
        rows, repos, sent = self.inputs(when)
        live = {key for key in repos if any(row.end_date > day for row in repos[key])}
        for key in {*rows, *live, *sent}:
            found[key].update(self.var_parts(key, rows, repos, sent, when))
        for key in live - set(sent):
            found[key]["repo_collateral"] = self.repo_collateral(rows.get(key, []), repos[key], when)
        held = {key: netted(rows[key]) for key in rows}
        var = {key: parts["var_charge"] + parts["haircut"] for key, parts in found.items()}
        for key, amount in liquidity.mla(book, self.name, held, var, when).items():
            found[key]["mla"] = amount
        if when[1] != CLOSE and self.cycles:
            self.higher_of(found, day)
        for component in ("special", "blackout_period"):
            for entry in book.declared(self.name, component, day):
                if day <= entry["until"]:
                    found[entry["account"], entry.get("participant", "")][component] += cents(entry["amount"])
        self.last_var = self.cycles[when] = Counter({key: parts["var_charge"] for key, parts in found.items()})
        self.others[when] = {
            name: Counter({key: found[key][name] for key in found}) for name in ("haircut", "mark_to_market")
        }
        self.capital_premium(found, day)
        for key, parts in found.items():
            parts.update(self.add_ons(key, parts["var_charge"], when))
            waived = {name: cents(share * parts[name] / 100) for name, share in self.waivers(key[0], when).items()}
            parts["waived"] = -sum(waived.values())
            charged = sum(parts[component] for component in IN_TOTAL)
            parts["total"], parts["total_floor"] = max(0, charged), max(0, -charged)
            if when[1] == CLOSE and held.get(key):
                paid = parts["backtesting"] - waived.get("backtesting", 0)
                self.observed[key][day] = parts["total"] - paid - parts["mark_to_market"], held[key]
        self.baseline = Counter({key: book.mark(rows[key], when) for key in rows})
        self.marked, self.marked_at = rows, when
        if self.name == "NSCC":
            self.baseline = Counter({key: min(mark, 0) for key, mark in self.baseline.items()})
        self.tested_var = Counter({key: parts["var_charge"] + parts["haircut"] for key, parts in found.items()})
        self.covered_var, self.was_sent = self.tested_var.copy(), set(sent)
        return found

    def waivers(self, account, when):
        """The share of each component that is waived in the account's requirement."""
        due = self.calendar.shift(when[0], 1) if when[1] == CLOSE else when[0]
        shares = defaultdict(float)
        for waiver in self.book.declared(self.name, "waiver", due):
            if due <= waiver["until"] and account in (waiver.get("accounts") or [account]):
                shares[waiver["component"]] = max(shares[waiver["component"]], waiver["share"])
        return shares

    def repo_collateral(self, rows, repos, when):
        net = sum(row.start_amount for row in repos if row.end_date > when[0])
        gross = 0
        for row in rows:
            quote = self.book.price(row.security, when)
            factor = 1 if self.book.has_no_ratio(row.security, when) else quote.factor
            gross += abs(self.book.worth(row.security, row.quantity, quote.price, factor))
        haircut = self.schedule("repo", when[0]).get("collateral_haircut", 0.02)
        return cents(haircut * max(0, cents(abs(net)) - cents(gross)) / 100)

    def higher_of(self, found, day):
        close = self.cycles.get((self.calendar.shift(day, -1), CLOSE))
        reported = any(row.date == self.calendar.shift(day, -1) for row in self.book.feeds["obligations"])
        in_doubt = close is not None and not reported and self.schedule("higher_of", day)["method"] == "liquidity"
        for key in {*found, *(+self.last_var if close is None else close)}:
            if (in_doubt and key[1]) or liquidity.under_higher_of(self.book, self.calendar, key, day):
                if close is None:
                    raise Refused("the previous close was never run")
                if key in found or close[key]:
                    found[key]["higher_of"] = max(0, close[key] - found[key]["var_charge"])
                    found[key]["var_charge"] += found[key]["higher_of"]

    def capital_premium(self, found, day):
        for code, member in self.book.members.items():
            accounts = [name for name, row in self.book.accounts.items() if row.member == code and not row.segregated]
            whole = self.schedule("excess_capital_premium", day).get("with_haircut", False)
            weights = {
                key: each["var_charge"] + whole * each["haircut"] for key, each in found.items() if key[0] in accounts
            }
            var, cap = sum(weights.values()) / 100, self.schedule("excess_capital_premium", day)["ratio_cap"]
            if member.capital is not None and var > member.capital:
                ratio = min(var / member.capital, cap) if member.capital else cap
                for key, amount in share_out(cents((var - member.capital) * ratio), weights).items():
                    found[key]["excess_capital_premium"] = amount

    def add_ons(self, key, var, when):
        day, parts = when[0], {}
        p, deficiencies = self.schedule("backtesting", day), self.year_of_deficiencies(key, when)
        if deficiencies and deficiencies.count(0) / len(deficiencies) < p["coverage_target"]:
            parts["backtesting"] = sorted(filter(None, deficiencies), reverse=True)[: p["deficiency_rank"]][-1]
        if self.name != "MBSD":
            name = "portfolio_differential" if self.name == "GSD" else "margin_differential"
            p, times = self.schedule(name, day), list(self.cycles)
            var_at = [self.cycles[t][key] + p.get("with_haircut", 0) * self.others[t]["haircut"][key] for t in times]
            loss_at = [p.get("with_mark_to_market", 0) * self.others[t]["mark_to_market"][key] for t in times]
            rises = [
                (now[0], max(0, var_at[n + 1] - var_at[n]) + max(0, loss_at[n + 1] - loss_at[n]))
                for n, now in enumerate(times[1:])
            ]
            parts[name] = cents(p["multiplier"] * self.fading_mean(rises, day, p) / 100)
        if self.name == "NSCC":
            known = [(date, amount) for date, amount in self.deficiencies(key, when).items() if amount is not None]
            return parts | {"coverage": cents(self.fading_mean(known, day, self.schedule("coverage", day)) / 100)}
        due = self.calendar.shift(day, 1) if when[1] == CLOSE else day
        is_every = (
            self.schedule("holiday", day).get("method", "every_holiday") == "every_holiday"
        )  # a book closes no day
        if is_every and (self.calendar.shift(due, 1) - due).days > (3 if due.weekday() == 4 else 1):
            parts["holiday"] = cents(self.schedule("holiday", day)["rate"] * var / 100)
        events = self.book.declared(self.name, "volatility_event", day)
        rates = [event["rate"] for event in events if self.calendar.shift(event["day"], -2) <= due <= event["day"]]
        return parts | {"volatility_event": cents(max(rates, default=0) * var / 100)}

    def fading_mean(self, dated, day, p):
        total = weights = 0
        for date, amount in dated:
            age = sum(each < day for each in self.calendar.business_days(date, day))
            if age < p["business_days"]:
                total += amount * p["decay"] ** age
                weights += p["decay"] ** age
        return total / weights if weights else 0

    def loss(self, held, day, when):
        book, loss = self.book, 0
        later = self.calendar.shift(day, self.schedule("var", day)["horizon_days"]), CLOSE
        if later > when:
            return None
        size = {name: abs(book.value(name, quantity, (day, CLOSE))) for name, quantity in held.items()}
        unpriced = []
        for name, quantity in held.items():
            maturity = book.securities[name].maturity
            if maturity and maturity <= later[0]:
                price = 100
            elif later in book.prices[name]:
                priced_on = book.price(name, (day, CLOSE)).as_of[0]
                price = book.prices[name][later].price + book.paid(name, priced_on, later[0])
            else:
                unpriced.append(size[name])
                continue
            then = book.price(name, (day, CLOSE))
            factor = book.factor(name, later) if later in book.prices[name] else then.factor
            was = then.factor if book.stated_factors(name, (day, CLOSE)) else factor
            loss += book.worth(name, quantity, then.price, was) - book.worth(name, quantity, price, factor)
        if unpriced and cents(sum(unpriced)) >= cents(sum(size.values()) / 100):
            return None
        return cents(loss)

    def deficiencies(self, key, when):
        """By date: 0 where the margin covered the loss, and None where the loss is unknown."""
        found = {}
        for day, (margin, held) in self.observed[key].items():
            loss = self.loss(held, day, when)
            found[day] = None if loss is None else max(0, loss - margin)
        for row in self.book.feeds["backtests"]:
            if self.book.portfolio(row) == key and row.date <= when[0]:
                found[row.date] = max(0, cents(row.loss) - cents(row.margin))
        return found

    def year_of_deficiencies(self, key, when):
        month = when[0].replace(day=1)
        dated = self.deficiencies(key, when).items()
        return [amount for day, amount in dated if amount is not None and add_months(month, -12) <= day < month]

    def requirements(self, found, day):
        minimum = cents(self.schedule("minimum", day)["amount"])
        for name, account in self.book.accounts.items():
            if account.division == self.name:
                totals = [parts["total"] for key, parts in found.items() if key[0] == name]
                yield name, sum(max(t, minimum) for t in totals) if account.segregated else max(sum(totals), minimum)

    def restated(self, key, rows, when):
        """What first factors add to the baseline. Only a security that is still in the snapshot is looked up."""
        still_held = {row.security for own in rows.values() for row in own}
        marked = [row for row in self.marked.get(key, []) if row.security in still_held]
        return self.book.restated(marked, self.marked_at, when)

    def breaks(self, key, when):
        """The two thresholds, and whether the third Parameter Break holds."""
        day = when[0]
        p, third = self.schedule("intraday_mtm", day), self.name != "GSD"
        for declared in self.book.declared(self.name, "volatile_market", day):
            if (
                day <= declared["until"]
                and key[0] in declared.get("accounts", [key[0]])
                and key[1] == declared.get("participant", key[1])
            ):
                third |= declared.get("ignore_coverage", False)
                for name, stricter in ("dollar_threshold", min), ("percent_threshold", min), ("coverage_target", max):
                    if name in declared and name in p:
                        p[name] = stricter(p[name], declared[name])
        if not third:
            traded = sum(add_months(day, -12) <= date < day for date in self.deficiencies(key, when))
            year = self.year_of_deficiencies(key, when)
            third = traded < p["trading_days"] or not year or year.count(0) / len(year) < p["coverage_target"]
        return p, third

    def check(self, when):
        found = defaultdict(Counter)
        rows, repos, sent = self.inputs(when)

        def reaches(amount, keys, p):
            relative = p["percent_threshold"] * sum(self.tested_var[key] for key in keys) / 100
            return amount >= cents(p["dollar_threshold"]) and amount >= cents(relative)

        units = defaultdict(list)
        for key in {*rows, *sent, *self.last_var, *self.baseline}:
            account = self.book.accounts[key[0]]
            as_one = self.schedule("intraday_mtm", when[0]).get("unit") == "account"
            units[
                (key[0], "") if as_one and account.type == "sponsored_omnibus" and not account.segregated else key
            ].append(key)
        for unit, keys in units.items():
            p = self.breaks(unit, when)[0]
            third = any(self.breaks(key, when)[1] for key in keys if key != unit or len(keys) == 1)
            fall = sum(self.baseline[key] - self.book.mark(rows.get(key, []), when) for key in keys)
            fall += sum(self.restated(key, rows, when) for key in keys)
            exposure = found[unit]["mtm_exposure"] = max(0, fall)
            if p["method"] != "none" and third and reaches(exposure, keys, p):
                found[unit]["intraday_mtm"] = exposure
                self.baseline[unit] -= exposure
        for key in {*rows, *repos, *sent, *self.baseline}:
            p, third = self.breaks(key, when)
            if not third:
                continue
            if self.name != "MBSD" and (key in sent or key not in self.was_sent):
                try:
                    parts = self.var_parts(key, rows, repos, sent, when)
                    rise = parts["var_charge"] + parts.get("haircut", 0) - self.covered_var[key]
                except Refused:
                    continue
                if reaches(rise, [key], self.schedule("intraday_supplemental", when[0])):
                    found[key]["intraday_supplemental"] = rise
                    self.covered_var[key] += rise
        return found
