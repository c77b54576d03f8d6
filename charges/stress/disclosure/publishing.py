"""A disclosure is published when a second person approves it, byte for byte as they saw it."""

from charges.engine.inputs import CYCLE
from charges.runs.models import current
from charges.stress import results
from charges.stress.disclosure.blocks import staff_blocks
from charges.stress.disclosure.drafting import closes_in, draw_up, tests_up_to
from charges.stress.disclosure.quarter import Quarter
from charges.stress.models import Disclosure
from margin_admin.clock import now, today
from margin_admin.errors import Conflict, Refusal
from margin_admin.governance import approvals
from margin_admin.governance.audit import locked, record, require
from margin_admin.governance.kinds import Kind
from margin_admin.governance.lapsing import lapse_outdated
from margin_admin.governance.models import Proposal, User
from margin_admin.governance.roles import Power
from margin_admin.pages.blocks import Block, Note
from margin_admin.storage import files
from margin_admin.units import show
from members.terms import DIVISIONS

_DISCLOSURE = "disclosure"


def quarters_with_cycles() -> list[Quarter]:
    """The quarters that have something to disclose, latest first."""
    return sorted({Quarter.of(day) for day in current(kind=CYCLE).dates("date", "month")}, reverse=True)


def propose(by: User, quarter: Quarter, cash_place: str, reason: str) -> Disclosure:
    """Draws up the quarter, stores its files, and asks for approval to publish them."""
    require(by, Power.ACT)
    if quarter.last >= today():
        raise Refusal(f"{quarter} has not ended. It can be published from the day after {quarter.last}.")
    lapse_outdated(Proposal.objects.filter(kind=_DISCLOSURE))
    before = _state(quarter)
    draft = draw_up(quarter, cash_place)
    digests = {name: files.put(content) for name, content in draft.contents().items()}
    with locked():
        if _state(quarter) != before:
            raise Conflict("A close was run or tested meanwhile. Try again.")
        if Disclosure.objects.filter(quarter=str(quarter), proposal__status=Proposal.Status.PENDING).exists():
            raise Conflict(f"A disclosure for {quarter} already awaits approval.")
        title = f"Publish the quantitative disclosure for {quarter}"
        proposal = approvals.propose(by, _DISCLOSURE, title, reason, {"quarter": str(quarter), "files": digests})
        return Disclosure.objects.create(quarter=str(quarter), proposal=proposal, files=digests, notes=draft.notes)


def _state(quarter: Quarter) -> str:
    """A digest of the closes and tests that the quarter's figures rest on, to tell when they have changed."""
    used = [[each.pk for each in (*closes_in(quarter, name), *tests_up_to(quarter, name))] for name in DIVISIONS]
    for name in DIVISIONS:  # a correction only marks an old close, until someone has it run again
        closes = results.closes(name, date__range=(quarter.year_from, quarter.last))
        used += [[close.pk] for close in closes.exclude(rerun_because="")]
    return files.digest_of(str(used).encode())


class Publication(Kind):
    """The request to publish a quarter's disclosure."""

    key = _DISCLOSURE
    label = "Quantitative disclosure"
    moves_money = False

    def basis(self, proposal: Proposal) -> str:
        return _state(Quarter.named(proposal.payload["quarter"]))

    def apply(self, proposal: Proposal, by: User) -> None:
        disclosure = Disclosure.objects.get(proposal=proposal)
        disclosure.published_at = now()
        disclosure.save(update_fields=["published_at"])
        record(by, "disclosure.published", disclosure, proposal.rationale, after=disclosure.files)

    def describe(self, proposal: Proposal) -> list[Block]:
        lines = ["On approval, anyone can read these files and notes. Your reason and comments are not published."]
        disclosure = Disclosure.objects.get(proposal=proposal)
        earlier = Disclosure.objects.filter(quarter=disclosure.quarter, pk__lt=disclosure.pk).exclude(published_at=None)
        if last := earlier.order_by("published_at").last():
            lines.append(f"It replaces the one that was published at {show(last.published_at)}.")
        return [Note(lines), *staff_blocks(disclosure)]
