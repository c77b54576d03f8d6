"""Books for tests: written from a few rows, calculated in this process, and compared with expected amounts."""

import csv
import io
import re
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from pathlib import Path

from charges.engine.inputs import Outcome
from charges.feeds.book import Book
from charges.feeds.checking import check
from charges.feeds.parts import parts_of
from charges.feeds.readers.edition import edition_of, under_edition
from charges.feeds.sources import Hints, sources_at
from charges.runs.replay import PUBLISHED_CALENDARS, Replay
from charges.runs.result_files import charges_csv, requirements_csv
from members.terms import DIVISIONS
from tests.services import absent

WORKED_UNDER = 2026  # the edition of every test that names no other
CASES = Path(__file__).parent / "cases"
WORKED = sorted(case for case in CASES.iterdir() if (case / "expected.csv").exists())
SHARED = Path(__file__).parents[2] / "shared"
# All that an expected.csv holds: the VaR Charge and its parts, the MLA Charge, the haircut and intraday mark-to-market.
EXPECTED_COMPONENTS = {
    *("simulated_var", "filtered_var", "spread_risk", "var_floor", "market_var", "repo_interest_volatility"),
    *("higher_of", "parametric_var", "bid_ask", "gap_risk", "var_charge", "haircut", "mla"),
    *("mtm_exposure", "intraday_mtm"),
}


def shared(relative: str) -> Path:
    """A path in the real data kept beside the checkout. Without it the test is skipped, except in CI."""
    if not (path := SHARED / relative).exists():
        absent(f"../shared/{relative} is not beside this checkout.")
    return path


def csv_text(rows: str | list[Mapping]) -> str:
    """From CSV text, which may be indented, or from dicts, which need not all have every column."""
    if isinstance(rows, str):
        return "".join(f"{line.strip()}\n" for line in rows.strip().splitlines())
    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(column for row in rows for column in row)), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def write_book(folder: Path, parameters: str = "", edition: int | None = WORKED_UNDER, **feeds) -> Path:
    """Its parameters name `edition`, unless they name their own. With None, the product's default applies."""
    if edition and not re.search(r"(?m)^\s*edition\s*=", parameters):
        parameters = f"edition = {edition}\n{parameters}"
    folder.mkdir(parents=True, exist_ok=True)
    for feed, rows in feeds.items():
        if rows:
            (folder / f"{feed}.csv").write_text(csv_text(rows))
    if parameters:
        (folder / "parameters.toml").write_text(parameters)
    return folder


def replay_of(folder: Path) -> Replay:
    sources = sources_at([folder], Hints())[0]
    if not any(edition_of(source) for source in sources if source.is_parameters):
        sources = under_edition(sources, WORKED_UNDER)[0]
    checked = check(sources)
    book = Book(checked.reference, parts_of(checked.dated, checked.reference.accounts))
    return Replay(book, checked.parameters, PUBLISHED_CALENDARS)


def amounts_in(charges: str) -> dict[tuple[str, str, str, str], Decimal]:
    """The text of a charges.csv, by (as_of, account, participant, component)."""
    return {tuple(row[:4]): Decimal(row[4]) for row in list(csv.reader(charges.splitlines()))[1:]}


@dataclass
class Results:
    outcomes: list[Outcome]

    @cached_property
    def charges(self) -> dict[tuple[str, str, str, str], Decimal]:
        return amounts_in(charges_csv(self.outcomes).decode())

    @cached_property
    def requirements(self) -> dict[tuple[str, str], dict[str, str]]:
        """The rows of requirements.csv, by (as_of, account)."""
        rows = csv.DictReader(requirements_csv(self.outcomes).decode().splitlines())
        return {(row["as_of"], row["account"]): row for row in rows}

    @property
    def warnings(self) -> str:
        return "\n".join(warning for outcome in self.outcomes for warning in outcome.warnings)

    def of(self, component: str, as_of: str | None = None) -> dict[str, float]:
        """One run's amounts that are not zero, by "account" or "account/participant". The last run's, unless told."""
        as_of = as_of or str(self.outcomes[-1].as_of)
        assert as_of in {str(outcome.as_of) for outcome in self.outcomes}, f"Nothing was run at {as_of}."
        return {
            f"{account}/{participant}".rstrip("/"): float(amount)
            for (when, account, participant, name), amount in self.charges.items()
            if (when, name) == (as_of, component)
        }

    def series(self, component: str, portfolio: str) -> list[float]:
        """One portfolio's amount in each run, in order."""
        return [self.of(component, str(outcome.as_of)).get(portfolio, 0) for outcome in self.outcomes]


def calculate(folder: Path, **through) -> Results:
    """What the `calculate` command computes, with every table kept. Options go to `Replay.through`."""
    replay = replay_of(folder)
    outcomes = [
        run for name in DIVISIONS for run in replay.through(name, replay.book.runs(name, replay.timeline), **through)
    ]
    return Results(sorted(outcomes, key=lambda outcome: outcome.as_of))


def differences(found: Mapping, expected: Mapping, within: str = "0.05") -> list[str]:
    """Both ways, an absent amount being zero."""
    return [
        f"{key}: {found.get(key, 0)}, expected {expected.get(key, 0)}"
        for key in sorted({*found, *expected})
        if abs(found.get(key, 0) - expected.get(key, 0)) > Decimal(within)
    ]


def against_expected(charges: Mapping, folder: Path) -> list[str]:
    """How amounts, as `amounts_in` gives them, differ from the book's expected.csv, or from its corrected figures."""
    corrected = folder.with_name(f"{folder.name}-corrected.csv")
    expected = corrected if corrected.exists() else folder / "expected.csv"
    comparable = {key: amount for key, amount in charges.items() if key[-1] in EXPECTED_COMPONENTS}
    return differences(comparable, amounts_in(expected.read_text()))
