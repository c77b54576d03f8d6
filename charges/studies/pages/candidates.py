"""A batch of candidate trades, from a file or from JSON: whose each is, what is wrong with it, and what it costs."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import polars as pl

from charges.feeds.definitions import ACCOUNT, PARTICIPANT, REPOS
from charges.runs.models import Run
from charges.runs.pages.audience import Audience
from charges.studies.what_if import candidates
from charges.studies.what_if.single import NO_REPOS, TRADES, Answer, NotComputed
from charges.studies.what_if.starting_point import latest_cycle
from charges.studies.what_if.trade_files import read_rows
from margin_admin.api.access import visible_to
from margin_admin.errors import Fault, Refusal, gather, refuse_if
from margin_admin.limits import sizes
from margin_admin.limits.allowance import Allowance
from margin_admin.tables.columns import Column, Kind
from margin_admin.tables.faults import FILE
from margin_admin.tables.formats.grid import ROW, Grid
from margin_admin.tables.table import Table, find_header, table_of
from members.models import Account

UNEXPLAINED = "The margin on these trades cannot be computed. The clearing house can tell you why."
_MOST_FAULTS = 200
_OF_A_REPO = [column for column in REPOS.columns if column.name in NO_REPOS.columns]
COLUMNS = (
    Column("reference", Kind.TEXT, required=False, synonyms="ref,id,trade id,trade ref,trade reference,order id"),
    *(replace(column, required=False) for column in (ACCOUNT, PARTICIPANT, *TRADES)),
    # A file of securities may well have an amount or a maturity, which do not make its rows repos.
    *(replace(column, required=False, synonyms="") for column in _OF_A_REPO),
)
NO_CANDIDATES = pl.DataFrame(schema={column.name: column.dtype for column in COLUMNS})


@dataclass(frozen=True)
class Cost:
    """One candidate trade, the run in which it was tried, and the answer."""

    candidate: dict[str, Any]  # as it was read, with its file and row
    run: Run
    answer: Answer


def read_candidates(content: bytes, file: str, allowance: Allowance) -> tuple[pl.DataFrame, list[str]]:
    """Reads a file of candidate trades. Returns its rows, and notes of what was skipped or guessed."""
    rows, notes = read_rows(content, file, allowance, COLUMNS, _table_in)
    return rows.with_columns(pl.col(FILE).cast(pl.String)), notes


def _table_in(grid: Grid) -> Table:
    """The grid as a table, which must have the columns of trades, or else of repos."""
    found = find_header(grid, COLUMNS)[1]
    is_of_repos = "start_amount" in found and "security" not in found
    needed = NO_REPOS.columns if is_of_repos else ["security", "quantity"]
    return table_of(grid, [replace(column, required=column.name in needed) for column in COLUMNS])


def costs_for(audience: Audience, rows: pl.DataFrame, account: str, participant: str, run_id: int) -> list[Cost]:
    """What each candidate would cost, in the order of the rows.

    A row that names no account is of this account and, unless it names one, of this participant.
    """
    if not 0 < rows.height <= sizes.LIST:
        raise Refusal(f"A batch must have 1 to {sizes.LIST:,} candidate trades. This one has {rows.height:,}.")
    rows = _with_portfolios(rows, account, participant)
    visible = visible_to(audience.user, Account.objects.all(), "member")
    divisions = dict(visible.values_list("pk", "division"))
    rows = rows.with_columns(division=pl.col("account").replace_strict(divisions, default=None, return_dtype=pl.String))
    faults = _incomplete(rows)
    rows = rows.with_row_index("place")
    sound = rows.filter(~pl.col("place").is_in([place for place, _ in faults]))
    asked = audience.run(run_id) if run_id else None
    batches = []
    for (division,), own in sound.group_by("division", maintain_order=True):
        run = asked or latest_cycle(division)
        faults += [(own["place"][row], fault) for row, fault in candidates.unfit(run, own)]
        batches.append((run, own))
    refuse_if(_by_row(rows, faults))

    answered = gather(*(partial(_answers, audience, run, own) for run, own in batches))
    found = {}
    for (run, own), answers in zip(batches, answered, strict=True):
        for candidate, answer in zip(own.to_dicts(), answers, strict=True):
            found[candidate["place"]] = Cost(candidate, run, answer)
    return [found[place] for place in sorted(found)]


def _with_portfolios(rows: pl.DataFrame, account: str, participant: str) -> pl.DataFrame:
    own_account, own_participant = (
        pl.col(name).str.strip_chars().str.to_uppercase().replace("", None) for name in ("account", "participant")
    )
    usual_participant = pl.when(own_account.is_null()).then(pl.lit(participant.strip().upper()))
    return rows.with_columns(
        account=own_account.fill_null(account.strip().upper()),
        participant=pl.coalesce(own_participant, usual_participant, pl.lit("")),
    )


def _incomplete(rows: pl.DataFrame) -> list[tuple[int, Fault]]:
    of_a_trade = pl.col("security", "quantity").is_not_null()
    of_a_repo = pl.col(NO_REPOS.columns).is_not_null()
    is_a_trade = pl.all_horizontal(of_a_trade) & ~pl.any_horizontal(of_a_repo)
    is_a_repo = pl.all_horizontal(of_a_repo) & ~pl.any_horizontal(of_a_trade)
    problem = (
        pl.when(pl.col("account") == "")
        .then(pl.lit("The account is missing. Give one in the row, or one for the whole batch."))
        .when(pl.col("division").is_null())
        .then(pl.format("There is no account {} that you may see.", "account"))
        .when(~is_a_trade & ~is_a_repo)
        .then(pl.lit("Give a security and a quantity, or else a repo's collateral, start_amount and end_date."))
        .when(is_a_repo & (pl.col("replace") | pl.col("contract_price").is_not_null()))
        .then(pl.lit("A repo is always added, at its start amount. Leave out replace and contract_price."))
    )
    return [(place, Fault(words)) for place, words in enumerate(rows.select(problem).to_series()) if words]


def _by_row(rows: pl.DataFrame, faults: list[tuple[int, Fault]]) -> list[Fault]:
    """The faults with their file and row. Rows with the same fault are counted as one."""
    places: dict[Fault, list[int]] = {}
    for place, fault in sorted(dict.fromkeys(faults), key=lambda each: each[0]):
        places.setdefault(fault, []).append(place)
    return [
        replace(fault, file=rows[FILE][first], row=rows[ROW][first], count=1 + len(others))
        for fault, (first, *others) in list(places.items())[:_MOST_FAULTS]
    ]


def _answers(audience: Audience, run: Run, rows: pl.DataFrame) -> list[Answer]:
    try:
        return candidates.costs(run, rows, for_staff=audience.is_staff)
    except NotComputed as refusal:
        # The engine's own words can name a confidential parameter.
        faults = [fault if audience.is_staff else Fault(UNEXPLAINED, value=fault.value) for fault in refusal.faults]
    securities = rows["security"].to_list()
    named = [(place, fault) for fault in faults for place, name in enumerate(securities) if name == fault.value]
    if not named:
        place = _first_refused(run, rows, audience.is_staff)
        named = [(place, fault if audience.is_staff else Fault(UNEXPLAINED)) for fault in faults]
    raise Refusal(*_by_row(rows, named))


def _first_refused(run: Run, rows: pl.DataFrame, for_staff: bool) -> int:
    """The place of the first candidate that the engine refuses, found by halving."""
    first, count = 0, rows.height
    while count > 1:
        half = count // 2
        try:
            candidates.costs(run, rows[first : first + half], for_staff=for_staff)
        except NotComputed:
            count = half
        else:
            first += half
            count -= half
    return first
