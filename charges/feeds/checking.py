"""A delivery read and checked as a whole, against the reference data. Nothing here stores anything."""

import datetime as dt
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace

import polars as pl

from charges.engine.inputs import PORTFOLIO, Reference
from charges.engine.portfolio.grouping import KEPT_APART, misplaced
from charges.feeds.checks.keys import (
    conflicts,
    may_repeat_a_key,
    unknown_names,
    with_blanks_shared,
    with_defaults,
    with_tenors_merged,
)
from charges.feeds.checks.reference import NOTHING_KNOWN, merge_reference
from charges.feeds.columns.answers import Answers
from charges.feeds.columns.answers_file import read_answers
from charges.feeds.columns.applying import Standing
from charges.feeds.columns.misfits import clashes, misfits_in
from charges.feeds.columns.questions import Layout, Remembered, Unanswered
from charges.feeds.columns.unsettled import with_empty_balances
from charges.feeds.definitions import BANK_FEEDS, CONTROLS, DATED, FEEDS, Feed
from charges.feeds.feed import Delivered
from charges.feeds.proof import controls, sent_twice
from charges.feeds.proof.evidence import Evidence, evidence_of
from charges.feeds.readers.files import Rows, read, read_camt
from charges.feeds.readers.security_names import as_listed
from charges.feeds.sources import Source
from margin_admin.errors import Fault, Forbidden, Refusal, listed, refuse_if
from margin_admin.limits.allowance import Allowance
from margin_admin.tables.faults import condensed, row_faults
from margin_admin.tables.formats.grid import ROW
from margin_admin.tables.totals import past_the_total
from parameters.schedules.base import Declaration
from parameters.schedules.files import opening, read_parameters
from parameters.schedules.fixed_by_rule import departures
from parameters.schedules.limits import slips_in_file
from parameters.schedules.names import misnamed
from parameters.schedules.timeline import Timeline


@dataclass(frozen=True)
class Checked:
    """A delivery that has no faults: its rows by feed, its parameters, and the notes on it."""

    reference: Reference  # with this delivery's changes
    changed: dict[str, pl.DataFrame]  # the reference rows that are new or different
    dated: dict[str, pl.DataFrame]
    parameters: Timeline | None
    files: list[tuple[str, str, int]]  # name, feed and rows
    notes: list[str]
    origins: dict[str, pl.DataFrame] = field(default_factory=dict)  # the dated rows, with their files and rows
    layouts: list[Layout] = field(default_factory=list)  # how the columns of each of `files` were read
    evidence: list[Evidence] = field(default_factory=list)  # that its money is whole


def check(
    sources: list[Source],
    known: Reference = NOTHING_KNOWN,
    today: dt.date | None = None,
    stored: Callable[[], Timeline] = opening,
    remembered: Remembered | None = None,
    is_bank_only: bool = False,
) -> Checked:
    """Reads the files and checks them together, or raises a `Refusal` with all their faults.

    A store gives `today`, and so refuses what has not happened yet, and counts uploaded files together against the
    limits. `stored` gives the parameters for files that bring none. `remembered` gives a desk's answers about
    columns, which those of the delivery override. `questions_in` gives a refusal's questions.
    """
    toml = _parameters_file(sources)
    tables = [source for source in sources if not source.is_parameters and not source.is_answers]
    given = sum((source.hints.answers for source in tables), Answers())
    refuse_if(dict.fromkeys(fault for source in tables for fault in clashes(source.hints.answers)))
    standing = Standing(_answers_in_file(sources, tables), remembered)
    files, unread, faults = _read_tables(tables, standing, Allowance() if today else None)
    if is_bank_only:  # by what was read, whatever its name; and before any check that could quote the book
        refuse_all_but_the_banks((rows.file, rows.feed.name) for rows in files)
    layouts = [rows.layout for rows in files]
    if not unread:
        faults += misfits_in(layouts, given, standing.by_feed)
    notes = [note for rows in files for note in rows.notes]
    parameters = None
    if toml:
        try:
            parameters = read_parameters(toml.content, toml.name, toml.hints.edition)
        except Refusal as refusal:
            faults += refusal.faults

    edited = [period for source in tables for period in source.hints.edited_periods]
    reference, changed, reference_faults = merge_reference(known, files, unread, edited)
    faults += reference_faults

    origins = {}
    for feed in DATED:
        own = [rows for rows in files if rows.feed is feed and rows.frame.height]
        if not own:
            continue
        faults += _wrongly_taken_as_prices(own, reference)
        rows = _combine(feed, own, reference, notes)
        faults += sent_twice.across_files(feed, rows, [each.frame.height for each in own])
        if feed.name == "collateral":
            rows = with_empty_balances(rows, own, reference, notes)
        if feed.key and may_repeat_a_key(feed, rows):
            rows = with_blanks_shared(feed, rows)
            faults += conflicts(feed, rows)
            rows = rows.unique(feed.key, keep="first", maintain_order=True)
        is_clean = not any(each.faults for each in own)
        delivered = Delivered(feed, rows, reference, unread, is_clean, lambda: parameters or stored())
        faults += _faults_in_rows(delivered)
        faults += past_the_total(rows, feed.totalled, feed.dated_by)
        faults += _dated_after_today(feed, rows, today)
        for find_notes in feed.notes:
            notes += find_notes(delivered)
        origins[feed.name] = rows

    if toml and parameters:
        notes += _notes_on_parameters(parameters, toml)
        faults += slips_in_file(parameters, toml.name)
        if not unread:
            faults += misnamed_in_declarations(parameters, toml.name, reference)
    if CONTROLS.name in origins and not unread and not any(rows.faults for rows in files):
        faults += controls.disagreements(origins[CONTROLS.name], files, reference)
    if faults:
        faults = condensed(dict.fromkeys(faults), {rows.file: rows.frame[ROW].n_unique() for rows in files})
    faults = sorted(dict.fromkeys(faults), key=lambda fault: fault.file)
    if questions := [question for rows in files for question in rows.questions]:
        raise Unanswered(*faults, questions=questions)
    refuse_if(faults)
    dated = {name: rows.select(FEEDS[name].names) for name, rows in origins.items()}
    if CONTROLS.name in dated:
        dated[CONTROLS.name] = controls.with_covers(dated, reference)
    listing = [(rows.file, rows.feed.name, rows.frame.height) for rows in files]
    return Checked(reference, changed, dated, parameters, listing, notes, origins, layouts, evidence_of(files, dated))


def refuse_all_but_the_banks(contents: Iterable[tuple[str, str]]) -> None:
    """Raises Forbidden unless each file's feed is one of the bank's."""
    remedy = f"Your role may deliver only {' and '.join(BANK_FEEDS)}."
    others = [Fault(f"It holds {feed}.", file, remedy=remedy) for file, feed in contents if feed not in BANK_FEEDS]
    if others:
        raise Forbidden(*others)


def _parameters_file(sources: list[Source]) -> Source | None:
    tomls = [source for source in sources if source.is_parameters]
    if len(tomls) > 1:
        raise Refusal(f"A delivery takes one parameters file, not {listed(source.name for source in tomls)}.")
    return tomls[0] if tomls else None


def _answers_in_file(sources: list[Source], tables: list[Source]) -> dict[str, Answers]:
    """Returns the answers of the delivery's columns.toml, by feed."""
    files = [source for source in sources if source.is_answers]
    if not files:
        return {}
    if len({source.content for source in files}) > 1:
        raise Refusal(f"A delivery takes one file of answers, not {listed(source.name for source in files)}.")
    if not tables:
        raise Refusal(
            Fault("It answers for no file.", files[0].name, remedy="Send it with the files that it is about.")
        )
    return read_answers(files[0].content, files[0].name)


def _read_tables(
    sources: list[Source], standing: Standing, allowance: Allowance | None
) -> tuple[list[Rows], set[str], list[Fault]]:
    """Returns what could be read; the feeds of which a whole file could not; and the faults of both."""
    files: list[Rows] = []
    unread: set[str] = set()
    faults: list[Fault] = []
    camt = []
    for source in sources:
        if source.is_camt:
            camt.append(source)
            continue
        try:
            files += read(source, standing, None if source.is_local else allowance)
        except Refusal as refusal:
            faults += refusal.faults
            unread |= {source.feed} if source.feed else set(FEEDS)
    if camt:
        try:
            files += read_camt(camt)
        except Refusal as refusal:
            faults += refusal.faults
            unread.update(BANK_FEEDS)
    return files, unread, faults + [fault for rows in files for fault in rows.faults]


def _notes_on_parameters(timeline: Timeline, source: Source) -> list[str]:
    notes = []
    if not source.content.strip():
        notes.append(f"{source.name} is empty, so it changes no parameter.")
    found = dict.fromkeys(each for version in timeline.versions for each in departures(version))
    return notes + [f"{source.name}: {each}" for each in found]


def misnamed_in_declarations(timeline: Timeline, file: str, reference: Reference) -> Iterable[Fault]:
    """Yields a fault for each account, member or participant that a declaration names and the book lacks."""
    members = set(reference.members["member"])
    related = set(reference.relationships.select(PORTFOLIO).iter_rows())
    segregated = set(reference.accounts.filter("segregated")["account"])
    for version in timeline.versions:
        if not isinstance(version.values, Declaration):
            continue
        accounts = reference.accounts.filter(pl.col("division") == version.division).select("account", apart=KEPT_APART)
        for problem in misnamed(version, dict(accounts.iter_rows()), members, related, segregated):
            yield Fault(problem, file, column=f"{version.division.lower()}.{version.values.key}")


def _wrongly_taken_as_prices(files: list[Rows], reference: Reference) -> Iterable[Fault]:
    known = reference.securities["security"]
    guessed = [rows for rows in files if rows.is_guessed]
    for rows in guessed:
        names = rows.frame["security"].unique().drop_nulls().sort()
        if names.replace(as_listed(names, known)).is_in(known.implode()).sum() < len(names) / 2:
            problem = (
                f"Nothing says that it holds prices, and its columns are not listed securities: {listed(names, 4)}."
            )
            remedy = "If it does, give --feed prices, or name it like prices.csv or prices_ACME.csv."
            yield Fault(problem, rows.file, remedy=remedy)


def _combine(feed: Feed, files: list[Rows], reference: Reference, notes: list[str]) -> pl.DataFrame:
    """Returns the files' rows as one frame, with defaults filled in and securities spelt as listed. Adds to `notes`."""
    rows = with_defaults(feed, pl.concat([each.frame for each in files]))
    for column in sorted({"security", "etf"} & set(feed.names)):
        if spellings := as_listed(rows[column], reference.securities["security"]):
            rows = rows.with_columns(pl.col(column).replace(spellings))
            notes.append(f"In {feed.name}, read {listed(f'{old} as {new}' for old, new in sorted(spellings.items()))}.")
    if feed.any_of and len(files) > 1:
        rows = with_tenors_merged(feed, rows)
    return rows


def _faults_in_rows(delivered: Delivered) -> list[Fault]:
    feed = delivered.feed
    faults = []
    if "account" in feed.names and "accounts" not in delivered.unread:
        faults += unknown_names(delivered.rows, "account", delivered.reference.accounts["account"], "account")
    if feed.amount:  # a row of 0 only says that the portfolio is empty
        delivered = replace(delivered, rows=delivered.rows.filter(pl.col(feed.amount).ne_missing(0)))
    if "participant" in feed.names and "relationships" not in delivered.unread:
        faults += _misplaced_participants(feed, delivered.rows, delivered.reference)
    return faults + [fault for find in feed.checks for fault in find(delivered)]


def _dated_after_today(feed: Feed, rows: pl.DataFrame, today: dt.date | None) -> list[Fault]:
    if not today or not feed.never_ahead:
        return []
    day = pl.col(feed.dated_by).cast(pl.Date)
    ahead = rows.filter(day > today).with_columns(day)
    remedy = "Correct the date, or send it on that day."
    return row_faults(ahead, feed.dated_by, f"{{}} is after today, {today}.", remedy)


def _misplaced_participants(feed: Feed, rows: pl.DataFrame, reference: Reference) -> list[Fault]:
    day = pl.col(feed.dated_by).cast(pl.Date).alias("date")
    holders = rows.select(day, *PORTFOLIO).unique()
    wrong = misplaced(holders, reference, named=feed.needs_participant)
    if wrong.is_empty():
        return []
    remedy = "Correct the row, or deliver the relationship."
    return row_faults(rows.with_columns(day).join(wrong, on=["date", *PORTFOLIO]), "participant", "", remedy)
