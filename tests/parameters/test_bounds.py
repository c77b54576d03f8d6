"""Each bound on both sides, from the form and from a parameters file."""

import pytest

from margin_admin.errors import Refusal
from margin_admin.governance.models import Proposal
from parameters.schedules.files import read_parameters
from tests.desk import text_of
from tests.parameters.forms import propose

INTRADAY, GAP, MLA = "SR-FICC-2025-005", "SR-NSCC-2026-008", "SR-FICC-2023-012"
DATES = "effective = 2026-03-10\nuntil = 2026-03-13\n"
# Schedule, field, what the form multiplies it by, the last value allowed, the first refused, and the words.
BOUNDS = [
    ("GSD.intraday_mtm", "dollar_threshold", 1, 1_000_000, 999_999.99, f"at least $1,000,000.00 ({INTRADAY})"),
    ("GSD.intraday_mtm", "percent_threshold", 100, 0.10, 0.0999, f"at least 10% ({INTRADAY})"),
    ("GSD.volatile_market", "dollar_threshold", 1, 250_000, 249_999.99, f"at least $250,000.00 ({INTRADAY})"),
    ("GSD.volatile_market", "percent_threshold", 100, 0.05, 0.0499, f"at least 5% ({INTRADAY})"),
    ("NSCC.gap_risk", "concentration_threshold", 100, 0.30, 0.3001, f"at most 30% ({GAP})"),
    ("NSCC.gap_risk", "first_haircut", 100, 0.05, 0.0499, f"at least 5% ({GAP})"),
    ("NSCC.gap_risk", "second_haircut", 100, 0.025, 0.0249, f"at least 2.5% ({GAP})"),
    ("NSCC.gap_risk", "second_haircut", 100, 0.10, 0.1001, f"at most first_haircut ({GAP})"),
    ("NSCC.var", "decay", 1, 0.9999, 1, f"below 1 ({GAP})"),
    ("NSCC.var", "lookback_days", 1, 253, 252, f"at least 253 days ({GAP})"),
    ("NSCC.var", "confidence", 100, 0.97725, 0.97724, f"z of at least 2, so 97.725% or more ({GAP})"),
    ("NSCC.var", "floor_balanced", 100, 0.06, 0.0601, f"at most floor_directional ({GAP})"),
]
LABELS = {"first_haircut": "Largest name's haircut", "floor_directional": "Directional floor"}
# Something else to change, since a proposal that changes nothing is refused.
ALSO = {"intraday_mtm": {"coverage_target": 98}, "gap_risk": {"first_haircut": 10.001}, "var": {"haircut": 25}}
GROUP = (
    'code = "{}", type = "mortgage", basis = true, volatility = 0.01, threshold = 0.4, volume = 1e9, '
    "floor_rate = 0, spread_rate = 0"
)


def in_a_file(schedule, text):
    return read_parameters(f"[{schedule.lower()}]\n{DATES * ('volatile' in schedule)}{text}".encode(), "p.toml", 2026)


def both_sides(desk, schedule, allowed, refused, words):
    """Each of `allowed` and `refused` is a file's text and the form's fields."""
    division, key = schedule.split(".")
    assert in_a_file(schedule, allowed[0]).versions
    with pytest.raises(Refusal) as refusal:
        in_a_file(schedule, refused[0])
    assert words in str(refusal.value) and f"p.toml, {schedule.lower()}" in str(refusal.value)
    for name, label in LABELS.items():
        words = words.replace(name, f"“{label}”")
    assert (
        words in text_of(propose(desk, division, key, **ALSO.get(key, {}) | refused[1]))
        and not Proposal.objects.exists()
    )
    assert propose(desk, division, key, **ALSO.get(key, {}) | allowed[1]).status_code == 302


@pytest.mark.parametrize(("schedule", "field", "scale", "allowed", "refused", "words"), BOUNDS)
def test_a_single_value(desk, schedule, field, scale, allowed, refused, words):
    sides = [(f"{field} = {value}", {field: round(value * scale, 8)}) for value in (allowed, refused)]
    both_sides(desk, schedule, *sides, words)


@pytest.mark.parametrize(
    ("allowed", "refused", "words"), [(0.001, 0, f"above 0 ({MLA})"), (1, 1.001, f"at most 1 ({MLA})")]
)
def test_a_scaling_factor(desk, allowed, refused, words):
    row = {"scaling-TOTAL_FORMS": 1, "scaling-0-above_ratio": 2}
    sides = [
        (f"scaling = [{{above_ratio = 2, factor = {v}}}]", row | {"scaling-0-factor": v}) for v in (allowed, refused)
    ]
    both_sides(desk, "GSD.mla", *sides, words)


def test_degrees_of_freedom(desk):
    sides = [
        (f"fat_tail = [{{from_positions = 0, degrees_of_freedom = {v}}}]", {"fat_tail-0-degrees_of_freedom": v})
        for v in (2.01, 2)
    ]
    both_sides(desk, "NSCC.var", *sides, f"above 2 ({GAP})")


@pytest.mark.parametrize(
    ("first_ends", "second_starts", "words"),
    [(10, 11, "maturity of 10 years is left uncovered"), (None, 10, "Group LONG is unreachable")],
)
def test_asset_groups_leave_no_gap_and_hide_no_group(desk, first_ends, second_starts, words):
    def side(ends, starts):
        first = GROUP.format("MBS") + (f", to_years = {ends}" if ends else "")
        text = f"groups = [{{{first}}}, {{{GROUP.format('LONG')}, from_years = {starts}}}]"
        row = {
            "code": "LONG",
            "type": "mortgage",
            "from_years": starts,
            "volatility": 1,
            "threshold": 0.4,
            "volume": 1e9,
            "floor_rate": 0,
            "spread_rate": 0,
        }
        return text, {"groups-TOTAL_FORMS": 2, "groups-0-to_years": ends} | {
            f"groups-1-{name}": v for name, v in row.items()
        }

    both_sides(desk, "MBSD.asset_groups", side(10, 10), side(first_ends, second_starts), words)
