"""The detailed tables and the formulas that explain each component."""

from collections import Counter
from string import Formatter

import pytest

from charges.engine.catalogue import components_of
from charges.engine.inputs import CYCLE, PORTFOLIO
from charges.engine.run import compute
from members.terms import DIVISIONS
from tests.books import replay_of, write_book
from tests.charges.engine.awkward import MODELS_OF_2027, awkward_book, awkward_waivers
from tests.charges.engine.sample import MON, TUE

ADD_UP_TO = {
    ("simulated_tenors", "loss"): "simulated_var",
    ("simulated_contributors", "loss"): "simulated_var",
    ("filtered_tenors", "loss"): "filtered_var",
    ("filtered_contributors", "loss"): "filtered_var",
    ("spread_groups", "charge"): "spread_risk",
    ("floor_groups", "charge"): "var_floor",
    ("repo_buckets", "charge"): "repo_interest_volatility",
    ("parametric_contributors", "part"): "parametric_var",
    ("bid_ask_categories", "charge"): "bid_ask",
    ("failing_positions", "charge"): "fails",
    ("family_positions", "charge"): "family_issued",
}


def plain_and_detailed(folder):
    replay = replay_of(folder)
    for division in DIVISIONS:
        earlier = []
        for as_of, kind in replay.book.runs(division)[:3]:
            prepared = replay.prepare(division, as_of, kind, earlier)
            earlier.append(prepared.compute())
            yield earlier[-1], compute(prepared.inputs, prepared.state, detailed=True)


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    feeds = awkward_book(5, days=3)
    feeds["positions"] += [
        row | {"account": "A-N", "security": "NOTE", "quantity": 10**8}
        for row in feeds["positions"]
        if row["account"] == "C-N"
    ]
    feeds["parameters"] += "".join(MODELS_OF_2027.values()) + awkward_waivers(5, "NSCC", feeds)
    return list(plain_and_detailed(write_book(tmp_path_factory.mktemp("detailed"), **feeds)))


def test_detail_changes_no_amount(runs):
    assert all(plain.tables["charges"].equals(detailed.tables["charges"]) for plain, detailed in runs)


@pytest.mark.parametrize(("table", "column"), ADD_UP_TO)
def test_a_working_adds_up_to_its_component(runs, table, column):
    tables = [run.tables for _, run in runs if table in run.tables]
    assert any(each[table].height for each in tables)
    for each in tables:
        sums = Counter()
        for *key, amount in each[table].select(*PORTFOLIO, column).rows():
            sums[tuple(key)] += amount
        for *key, cents in each["charges"].select(*PORTFOLIO, ADD_UP_TO[table, column]).rows():
            assert max(0, sums[tuple(key)]) == pytest.approx(cents / 100, abs=0.006)


def test_the_waivers_that_hold_add_up_to_what_is_waived(runs):
    tables = [run.tables for _, run in runs if "waivers" in run.tables]
    assert any(each["charges"]["waived"].sum() for each in tables)
    for each in tables:
        assert each["waivers"]["part"].sum() == pytest.approx(each["charges"]["waived"].sum() / 100, abs=0.006)


def test_every_declared_working_and_term_is_produced(runs):
    declared, produced = set(), set()
    for _, run in runs:
        produced |= {(name, column) for name, table in run.tables.items() for column in table.columns}
        rows = run.tables["charges"].join(run.tables["terms"], on=PORTFOLIO).to_dicts()
        for component in components_of(run.division, run.kind).values():
            declared |= {(working.name, term.name) for working in component.workings for term in working.columns}
            for values in rows:
                formula = component.formula if isinstance(component.formula, str) else component.formula(values)
                named = {name for _, name, *_ in Formatter().parse(formula + component.method) if name}
                assert named <= set(values), component.name
    assert declared - produced <= {
        ("under_higher_of", name) for name in ("why", "breached_on", "obligations", "need", "until")
    }


def test_a_portfolio_whose_var_was_sent_has_no_scenario_workings(gsd, nscc):
    gsd.curve([1, -1] * 130)
    nscc.closes("X", [0.01] * 253)
    for book, security in ((gsd, "POOL"), (nscc, "X")):
        book.hold("MODELLED", security, 1e6)
        book.at_var("SENT", 5)
        ((_, run),) = plain_and_detailed(book.write())
        for name, table in run.tables.items():
            if name.startswith(("simulated", "filtered", "parametric", "spread", "floor")):
                assert set(table["account"]) == {"MODELLED"}, name


def test_every_term_is_there_when_nothing_is_modelled_or_held(gsd, mbsd, nscc):
    for book in (gsd, mbsd, nscc):
        book.at_var("SENT", 5)
        book.hold("SENT", "POOL", 0, TUE)
        (_, sent), (_, empty) = plain_and_detailed(book.write())
        assert (str(sent.as_of), empty.tables["charges"].height, empty.tables["terms"].height) == (MON, 0, 0)
        values = sent.tables["charges"].join(sent.tables["terms"], on=PORTFOLIO).row(0, named=True)
        for component in components_of(book.division, CYCLE).values():
            if isinstance(component.formula, str):
                component.formula.format(**values)
