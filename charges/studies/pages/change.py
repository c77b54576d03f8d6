"""The page "Why did it change?": two cycles compared by cause, by component and by holder."""

from dataclasses import astuple, replace
from decimal import Decimal
from itertools import accumulate, pairwise
from typing import Any

from django import forms
from django.db.models import QuerySet
from django.http import HttpRequest

from charges.engine.catalogue import LABELS, ROLES
from charges.engine.inputs import CYCLE
from charges.feeds.store.book import reference_of
from charges.runs.explain.premium import NOT_TESTED, PREMIUM, untested_accounts
from charges.runs.explain.scope import Scope
from charges.runs.explain.workings import NotInRun, Portfolio
from charges.runs.models import Run, current
from charges.runs.pages.audience import Audience
from charges.runs.store.manifest import read_manifest
from charges.studies.attribution.causes import Change, attribute, ranked_changes
from charges.studies.pages.drivers import driver_tables
from margin_admin.errors import Fault, Refusal
from margin_admin.pages.blocks import Block, Chart, Col, FormBlock, Link, Named, Note, Page, Table, Tiles, money
from margin_admin.pages.forms import asked_id, choice, refusal_blocks, user_of
from members.terms import GSD

_METHOD = (
    "One thing is changed at a time: the date and the history of earlier runs, then the positions, then prices, curves "
    "and baskets, then the parameters, entered charges, waivers and any correction to Margin Admin. "
    "VaR from the clearing house's own model cannot be split: "
    "it counts as positions where only they changed, and otherwise as market. Minimums are not included."
)
_OTHER_SPONSORS = "Any change in the MLA Charge that comes from positions at other sponsors counts as positions."
_RANKED = 15


def change_page(request: HttpRequest, key: int) -> Page:
    """The page that compares that run with the one asked for, or else with the close before it."""
    audience = Audience(user_of(request))
    run = audience.run(key)
    scope = audience.scope(request)
    page = Page("Why did it change?", crumbs=audience.crumbs(run, scope, whole=True), exportable=True)
    others = current(division=run.division, kind=CYCLE).exclude(pk=run.pk)
    since = audience.run(asked_id(request, "since")) if request.GET.get("since") else _last_close(run, others)
    if not since:
        page.blocks.append(Note([f"There is no cycle before {run} to compare it with."]))
        page.exportable = False
        return page
    form = forms.Form(initial={"since": since.pk, **scope.query})
    form.fields["since"] = choice("Since", [(pk, as_of.label) for pk, as_of in others.values_list("pk", "as_of")[:600]])
    form.fields |= {name: forms.CharField(widget=forms.HiddenInput) for name in scope.query}
    page.blocks.append(FormBlock("", form, "Compare", method="get"))
    earlier, later = sorted((since, run), key=lambda run: (run.as_of, run.pk))
    try:
        changes = attribute(earlier, later, scope, for_staff=audience.is_staff)
    except Refusal as refusal:
        page.blocks += _refused(audience, refusal, "These two runs cannot be compared")
        return page

    total = changes.pop("total")
    moves = {LABELS[name]: each.after - each.before for name, each in changes.items() if each.after != each.before}
    ends = [(f"Total at {earlier.as_of.label}", total.before), (f"Total at {later.as_of.label}", total.after)]
    page.blocks += [
        Tiles("Summary", [ends[0], *total.steps.items(), ends[1]]),
        _waterfall("Cause", total.steps, total),
        _waterfall("Component", moves, total),
        _by_component(audience, earlier, later, scope, changes, total),
        *_ranking(audience, earlier, later, scope, total, "export" in request.GET),
    ]
    if scope:
        try:
            page.blocks += driver_tables(earlier, later, scope, total, audience.is_staff)
        except Refusal as refusal:
            page.blocks += _refused(audience, refusal, "The change cannot be broken down by trade")
    return page


def _last_close(run: Run, others: QuerySet[Run]) -> Run | None:
    """The close before the run, or else the last cycle if none of the last three is a close."""
    earlier = list(others.filter(as_of__lt=run.as_of)[:3])
    closes = [each for each in earlier if each.as_of.is_close]
    return next(iter(closes or earlier), None)


def _by_component(
    audience: Audience, earlier: Run, later: Run, scope: Scope, changes: dict[str, Change], total: Change
) -> Table:
    """A table of each component's change by cause, with its role."""
    lines = [(_component(audience, later, scope, name), each) for name, each in changes.items()]
    method = _METHOD
    if not audience.is_staff and later.division == GSD:
        method += f" {_OTHER_SPONSORS}"
    table = _table(f"{scope}: from one cycle to the other", "Component", lines, total, method)
    rows = []
    for name, (label, before, *steps, after, change) in zip(changes, table.rows, strict=True):
        if name == PREMIUM:
            before = NOT_TESTED if _is_untested(earlier, scope) else before
            after = NOT_TESTED if _is_untested(later, scope) else after
        rows.append([label, before, *steps, after, change, ROLES[name]])
    return replace(table, columns=[*table.columns, "Role"], rows=rows, total=[*(table.total or ()), ROLES["total"]])


def _is_untested(run: Run, scope: Scope) -> bool:
    """Whether the scope is of one member, whose capital was blank in the run."""
    accounts = reference_of(read_manifest(run.manifest).reference).accounts.filter(member=scope.member)
    return not untested_accounts(run).isdisjoint(accounts["account"])


def _component(audience: Audience, run: Run, scope: Scope, name: str) -> Any:
    """A component's name, linked to its workings if the scope is a single portfolio."""
    try:
        portfolio = Portfolio(run, scope.account, scope.participant, audience.is_staff)
    except NotInRun:
        return LABELS[name]
    if name not in portfolio.components:  # such as a waiver that has ended
        return LABELS[name]
    return Link(LABELS[name], audience.figures(run.pk, scope, name))


def _refused(audience: Audience, refusal: Refusal, title: str) -> list[Block]:
    """A refusal as blocks. A member is not told why, since that can name a confidential parameter or holding."""
    faults = refusal.faults if audience.is_staff else [Fault("The clearing house can tell you why.")]
    return refusal_blocks(faults, title)


def _waterfall(what: str, steps: dict[str, Decimal], total: Change) -> Chart:
    levels = pairwise(accumulate(steps.values(), initial=total.before))
    series: dict[str, Any] = {"Amount": [total.before, *levels, total.after]}
    return Chart(f"By {what.lower()}", "waterfall", ["Before", *steps, "After"], series, what, half=True)


def _table(title: str, what: str, lines: list[tuple[Any, Change]], total: Change, note: str) -> Table:
    def row(name: Any, each: Change) -> list[Any]:
        return [name, each.before, *each.steps.values(), each.after, each.after - each.before]

    columns: list[str | Col] = [what, *map(money, ("Before", *total.steps, "After", "Change"))]
    rows = [row(*line) for line in lines]
    return Table(title, columns, rows, "Nothing was charged in either.", note, row("Total", total))


def _level_below(scope: Scope) -> str:
    if scope.account:
        return "participant"
    return "account" if scope.member else "member"


def _ranking(audience: Audience, earlier: Run, later: Run, scope: Scope, total: Change, whole: bool) -> list[Block]:
    """A table of the members, accounts or participants one level down, largest change first."""
    level = _level_below(scope)
    ranked = list(ranked_changes(earlier, later, scope, level, for_staff=audience.is_staff).items())
    if scope.participant or not any(key for key, _ in ranked):
        return []
    shown = len(ranked) if whole else _RANKED

    def named(key: str) -> Any:
        if not key:
            return "The account itself"
        inner = {"account": scope.account, level: key}
        name = key if level == "account" else Named(key)
        return Link(name, audience.url("change", later.pk, since=earlier.pk, **inner))

    lines = [(named(key), each) for key, each in ranked[:shown]]
    if rest := [each for _, each in ranked[shown:]]:
        by_step = zip(*map(astuple, rest), strict=True)
        together = Change(*(sum(amounts, Decimal(0)) for amounts in by_step))
        lines.append((f"The other {len(rest):,}", together))
    note = "Click a name to see its trades, securities and tenors."
    return [_table(f"By {level}", level.capitalize(), lines, total, note)]
