"""Asset groups, the MLA Charge, and who is under "higher of"."""

import math
from collections import Counter, defaultdict

from tests.charges.engine.by_hand.book import Refused, add_months, cents, share_out


def group_of(security, groups, day):
    for group in groups:
        if group["type"] != security.type or group.get("category", security.category) != security.category:
            continue
        start, end = group.get("from_years"), group.get("to_years")
        if start and not (security.maturity and security.maturity >= add_months(day, 12 * start)):
            continue
        if end and not (security.maturity and security.maturity < add_months(day, 12 * end)):
            continue
        return group
    raise Refused(f"{security.security} is in no asset group")


def by_group(book, division, held, when):
    groups, found = book.schedule(division, "asset_groups", when[0])["groups"], {}
    for name, quantity in held.items():
        group, value = group_of(book.securities[name], groups, when[0]), book.value(name, quantity, when)
        found.setdefault(group["code"], (group, []))[1].append(value)
    return {code: (group, abs(sum(values)), sum(map(abs, values))) for code, (group, values) in found.items()}


def mla(book, division, holdings, var, when):
    day = when[0]
    p, schedule = book.schedule(division, "mla", day), book.schedule(division, "asset_groups", day)
    groups = {group["code"]: group for group in schedule["groups"]}

    def costs(held):
        found = {}
        for code, (group, net, gross) in by_group(book, division, held, when).items():
            rows = sorted((r.date, r.volume) for r in book.feeds["volumes"] if r.asset_group == code and r.date <= day)
            rows = rows[-schedule["volume_days"] :]
            volume = sum(amount for _, amount in rows) / len(rows) if rows else group["volume"]
            cost = p["directional_coefficient"] * net * math.sqrt(net / volume)
            if group["basis"]:
                cost += p["basis_coefficient"] * gross * math.sqrt(gross / volume)
            found[code] = group["volatility"] * cost
        return found

    def shares(key):
        risks = {
            c: g["volatility"] * gross for c, (g, _, gross) in by_group(book, division, holdings[key], when).items()
        }
        one_day = var[key] / 100 / math.sqrt(book.schedule(division, "var", day)["horizon_days"])
        return {code: one_day * risk / sum(risks.values()) for code, risk in risks.items()}

    def charge(code, cost, share):
        scale = 1
        for step in sorted(p["scaling"], key=lambda step: step["above_ratio"]):
            if cents(cost) > cents(step["above_ratio"] * share):
                scale = step["factor"]
        return scale * p["proportion"] * max(0, cost - groups[code]["threshold"] * share)

    cost = {key: costs(held) for key, held in holdings.items() if held}
    share = {key: shares(key) for key in cost}
    charges = {key: {code: charge(code, cost[key][code], share[key][code]) for code in cost[key]} for key in cost}
    sponsored, added = defaultdict(list), Counter()
    for key in cost:
        if book.accounts[key[0]].type == "sponsored_omnibus":
            sponsored[key[1]].append(key)
    for keys in sponsored.values():
        if len({book.accounts[account].member for account, _ in keys}) < 2:
            continue
        together = Counter()
        for key in keys:
            together.update(holdings[key])
        whole = costs(together)
        if p["method"] == "consolidated":
            for key in keys:
                for code, own in cost[key].items():
                    if everyone := sum(cost[other].get(code, 0) for other in keys):
                        part = charge(code, whole[code] * own / everyone, share[key][code])
                        charges[key][code] = max(charges[key][code], part)
        else:
            due = cents(sum(charge(c, whole[c], sum(share[key].get(c, 0) for key in keys)) for c in whole))
            excess = max(0, due - sum(cents(sum(charges[key].values())) for key in keys))
            weights = {key: var[key] for key in keys}
            added.update(share_out(excess, weights if any(weights.values()) else dict.fromkeys(keys, 1)))
    return {key: cents(sum(charges[key].values())) + added[key] for key in charges}


def under_higher_of(book, calendar, key, day):
    p, account = book.schedule("GSD", "higher_of", day), book.accounts[key[0]]
    if p["method"] == "always":
        return account.type == "sponsored_omnibus" and not account.segregated
    for date in {row.date for row in book.feeds["obligations"]}:
        if not key[1] or not date < day <= calendar.shift(date, p["business_days"]):
            continue
        own, families = 0, Counter()
        for row in book.feeds["obligations"]:
            if row.date == date:
                amount = row.receive_obligations + row.funds_only_amount
                member = book.members[book.accounts[row.account].member]
                alone = member.market_infrastructure or not member.family
                families[("member", member.member) if alone else ("family", member.family)] += amount
                own += amount if row.participant == key[1] else 0
        sent = [row.daily_liquidity_need for row in book.feeds["liquidity"] if row.date == date]
        if cents(own) > cents(sent[0] if sent else max(families.values())):
            return True
    return False
