"""Each filing's change, as the values that give the former rule and the current one."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from members.terms import GSD, MBSD, NSCC
from parameters.schedules import base
from parameters.schedules.rules.var import EquityVar
from parameters.schedules.rules.volatility import BidAsk
from parameters.schedules.timeline import InForce

Replaced = dict[str, dict[str, Any]]  # by schedule, the values that hold throughout a replay


@dataclass(frozen=True)
class FormerRule:
    """The two sides of a filing's change. `before` derives the former values from those in force."""

    title: str
    division: str
    before: Callable[[InForce], Replaced]
    after: Replaced


def _method(filing: str, title: str, division: str, schedule: str, former: str, current: str) -> FormerRule:
    return FormerRule(
        f"{filing}: {title}", division, lambda _: {schedule: {"method": former}}, {schedule: {"method": current}}
    )


def _one_tier(parameters: InForce) -> Replaced:
    """The former fat-tail rule, under which every portfolio takes the tier of the largest."""
    top = max(parameters[EquityVar].fat_tail, key=lambda tier: tier.from_positions)
    return {"var": {"fat_tail": [{"from_positions": 0, "degrees_of_freedom": top.degrees_of_freedom}]}}


def _one_etp_rate(parameters: InForce) -> Replaced:
    rates = {name: rate for name, rate in parameters[BidAsk].bps.items() if not name.startswith("etp_")}
    return {"bid_ask": {"bps": rates}}


_GAP_RISK = _method(base.GAP_RISK_FILING, "ETF look-through alone", NSCC, "gap_risk", "direct", "look_through")
FORMER_RULES = {
    "repo": _method(base.REPO_FILING, "repo interest volatility", GSD, "repo", "net", "by_position"),
    "mla": _method(base.MLA_FILING, "consolidated MLA", GSD, "mla", "excess_amount", "consolidated"),
    "intraday_mtm": _method(
        base.INTRADAY_FILING, "Intraday Mark-to-Market Charge", GSD, "intraday_mtm", "none", "parameter_breaks"
    ),
    "higher_of": _method(base.HIGHER_OF_FILING, "“higher of” by liquidity", GSD, "higher_of", "always", "liquidity"),
    "volatility": FormerRule(
        f"{base.GAP_RISK_FILING}: look-through, bid-ask and fat tails",
        NSCC,
        lambda parameters: _GAP_RISK.before(parameters) | _one_tier(parameters) | _one_etp_rate(parameters),
        _GAP_RISK.after,
    ),
    "gap_risk": _GAP_RISK,
    "bid_ask": FormerRule(f"{base.GAP_RISK_FILING}: bid-ask rates by kind of product alone", NSCC, _one_etp_rate, {}),
    "fat_tail": FormerRule(f"{base.GAP_RISK_FILING}: fat-tail tiers alone", NSCC, _one_tier, {}),
    "mbsd_intraday_mtm": _method(
        MBSD, "Intraday Mark-to-Market Charge", MBSD, "intraday_mtm", "none", "parameter_breaks"
    ),
}
