"""The one page that goes down from a member to a component, by what its query names."""

from django.db.models import Q
from django.http import Http404, HttpRequest

from charges.engine.inputs import CYCLE
from charges.runs.explain.scope import Scope
from charges.runs.explain.workings import NotInRun, Portfolio
from charges.runs.models import Run
from charges.runs.pages.audience import Audience
from charges.runs.pages.breakdown import breakdown, headline
from charges.runs.pages.portfolio import components, positions, workings
from charges.runs.provisional.reading import floors_of
from charges.runs.store.manifest import read_manifest
from margin_admin.governance.roles import Power
from margin_admin.pages.blocks import WARN, Block, Button, Note, Page
from margin_admin.pages.forms import user_of
from margin_admin.pages.links import record_url
from parameters.schedules.rules.declarations import WAIVABLE


def standing_notes(run: Run, for_staff: bool) -> list[Block]:
    """Returns a warning if the run is replaced, voided or marked for rerun, and one if it predates an erratum."""
    notes: list[Block] = []
    if run.status == Run.Status.REPLACED:
        notes.append(Note(["A rerun has replaced these figures. They are kept for the record."], WARN))
    elif run.status == Run.Status.VOIDED:
        words = "The input of this run was withdrawn, so it no longer counts. It is kept for the record."
        notes.append(Note([words], WARN))
    elif run.rerun_because and for_staff:
        notes.append(Note([run.rerun_because], WARN, "Marked for rerun"))
    if run.manifest and (errata := read_manifest(run.manifest).predates(run.kind)):
        notes.append(Note(errata, WARN, "This run predates a correction to Margin Admin"))
    return notes


def _provisional_notes(run: Run, scope: Scope) -> list[Block]:
    """Returns a warning for each provisional requirement of the scope's account or member."""
    own = Q(account=scope.account) if scope.account else Q(account__member=scope.member)
    lines = [f"{each.account_id}: {floor.words}" for each, floor in floors_of(run.requirements.filter(own)).items()]
    return [Note(lines, WARN)] if lines else []


def _own_page(scope: Scope) -> Button:
    if scope.account and not scope.participant:
        return Button("The account's page", record_url("members_account", scope.account))
    whose = "participant" if scope.participant else "member"
    return Button(f"The {whose}'s page", record_url("members_member", scope.participant or scope.member))


def figures_page(request: HttpRequest, key: int) -> Page:
    """Builds the page of a run's figures for the member, account, portfolio or component that the query names."""
    audience = Audience(user_of(request))
    run = audience.run(key)
    scope = audience.scope(request)
    name = request.GET.get("component", "")
    notes = standing_notes(run, audience.is_staff) + _provisional_notes(run, scope)
    page = Page(scope.participant or str(scope), notes, crumbs=audience.crumbs(run, scope), exportable=True)
    if audience.is_staff and scope:
        page.buttons.append(_own_page(scope))
    if run.kind == CYCLE:
        page.buttons.append(Button("Why did it change?", audience.url("change", run.pk, **scope.query)))
    try:
        portfolio = Portfolio(run, scope.account, scope.participant, audience.is_staff)
        if portfolio.outcome.tables["charges"].filter(portfolio.own, audience.portfolios(run)).is_empty():
            raise NotInRun
    except NotInRun:
        if name or scope.participant:
            raise Http404("This run has no figures to show for that portfolio.") from None
        page.blocks += headline(audience, run, scope) + breakdown(audience, run, scope)
        return page
    if name == "positions":
        page.title = "Positions"
        page.blocks += positions(portfolio, scope)
    elif name in portfolio.components:
        page.title = portfolio.components[name].label
        page.blocks += workings(audience, portfolio, scope, name, "export" in request.GET)
        if run.kind == CYCLE and name in WAIVABLE and portfolio.amounts[name] > 0 and audience.user.can(Power.ACT):
            url = audience.url("waive_charge", run.division, component=name, account=scope.account)
            page.buttons.insert(0, Button("Ask to waive", url))
    elif name:
        raise Http404("This run has no such component.")
    else:
        page.blocks += headline(audience, run, scope) + components(audience, portfolio, scope)
        if not scope.participant and portfolio.outcome.tables["charges"].filter(account=scope.account).height > 1:
            page.blocks += breakdown(audience, run, scope)  # a sponsored account that is tested as one
        page.buttons.append(Button("Positions", audience.figures(run.pk, scope, "positions")))
        if run.kind == CYCLE:
            page.buttons.append(Button("What-if", audience.url("what_if", run=run.pk, **scope.query)))
        is_exposed = portfolio.amounts.get("mtm_exposure", 0) > portfolio.amounts.get("intraday_mtm", 0)
        if is_exposed and audience.user.can(Power.ACT):
            page.buttons.append(Button("Ask to call this exposure", audience.url("call_exposure", **scope.query)))
        if audience.is_staff:
            page.buttons.append(Button("Backtest", audience.url("backtests", division=run.division, **scope.query)))
    page.crumbs = audience.crumbs(run, scope, whole=bool(name))
    return page
