"""Made-up members, their accounts and their participants."""

import numpy as np
import polars as pl

DIRECT, SPONSORED, CUSTOMERS = 40, 160, 40
SPONSORS, AGENTS = 10, 4


def membership(random: np.random.Generator) -> dict[str, pl.DataFrame]:
    """The members, accounts and relationships feeds, by name."""
    direct = [f"M{number:02}" for number in range(1, DIRECT + 1)]
    members = [
        {
            "member": code,
            "name": f"Sample Dealer {code[1:]}",
            "kind": "direct",
            "family": {0: "NORTH", 1: "NORTH", 4: "SOUTH", 5: "SOUTH", 6: "SOUTH"}.get(place),
            "market_infrastructure": place == 6,
            "capital": 4e6 if place == 23 else float(random.integers(15, 90)) * 1e8,  # one is thinly capitalised
            "email": f"margin@{code.lower()}.example",
        }
        for place, code in enumerate(direct)
    ]
    accounts = [(f"{code}-GSD", code, "GSD", "dealer", False) for code in direct[:30]]
    accounts += [(f"{code}-SPONSORED", code, "GSD", "sponsored_omnibus", False) for code in direct[:SPONSORS]]
    accounts += [
        (f"{code}-AGENT", code, "GSD", "agent_omnibus", place % 2 == 0) for place, code in enumerate(direct[:AGENTS])
    ]
    accounts += [(f"{code}-MBSD", code, "MBSD", "dealer", False) for code in direct[:24:2]]
    accounts += [(f"{code}-CNS", code, "NSCC", "cns", False) for code in direct[:6] + direct[22:]]
    accounts += [(f"{code}-BO", code, "NSCC", "balance_order", False) for code in direct[:2]]
    relationships = []
    for number in range(1, SPONSORED + 1):
        members.append({"member": f"F{number:03}", "name": f"Sample Fund {number:03}", "kind": "sponsored"})
        sponsors = range(4) if number <= 3 else random.choice(SPONSORS, 2 if number % 8 == 0 else 1, replace=False)
        relationships += [(f"{direct[sponsor]}-SPONSORED", f"F{number:03}") for sponsor in sponsors]
    for number in range(1, CUSTOMERS + 1):
        members.append({"member": f"C{number:03}", "name": f"Sample Customer {number:03}", "kind": "customer"})
        relationships.append((f"{direct[number % AGENTS]}-AGENT", f"C{number:03}"))
    return {
        "members": pl.DataFrame(members),
        "accounts": pl.DataFrame(accounts, ["account", "member", "division", "type", "segregated"], orient="row"),
        "relationships": pl.DataFrame(relationships, ["account", "participant"], orient="row"),
    }
