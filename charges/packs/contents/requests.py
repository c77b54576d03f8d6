"""A request's page in the pack, with its evidence, its notices, its studies and what its approvers saw."""

from collections.abc import Callable
from typing import Any

from django.db.models import Q
from django.urls import resolve

from charges.packs.contents.section import admin_of
from charges.packs.output.archive import Archive, safe_name
from charges.packs.output.offline import Within
from charges.studies import services
from charges.studies.admin.study_results import what_was_changed
from charges.studies.models import Study
from margin_admin.governance import audit
from margin_admin.governance.admin.requests import status_badge, supporting_blocks
from margin_admin.governance.kinds import kind_of
from margin_admin.governance.models import Proposal, Rehearsal
from margin_admin.governance.rehearsal.blocks import outcome_blocks, outcome_note
from margin_admin.pages.blocks import BAD, Badge, Block, Facts, Note, Table, Text
from margin_admin.pages.links import staff_url, url_of
from margin_admin.pages.output.saved import restored
from margin_admin.pages.trail import action_words, to_the_second
from margin_admin.tables.write import workbook_bytes

HOLDS = "Each request's page has its rationale, its decisions with their comments, its rehearsal and its files."


def page_of(key: int) -> str:
    """Where the page of the request with this id is."""
    return f"requests/{key}/request.html"


def write_request(archive: Archive, proposal: Proposal, describe: Callable[[Proposal], list[Block]]) -> list[Any]:
    """Adds a request's page and its files. Returns a link to each file, or a badge for one that is lost."""
    earlier = len(archive.problems)
    attached = [*_evidence(archive, proposal), *_notices(archive, proposal), *_studies(archive, proposal)]
    blocks: list[Block] = [_facts(proposal), Text("Rationale", proposal.rationale)]
    with archive.noting(f"The page of request {proposal.pk} is incomplete"):
        attached += _rehearsals(archive, proposal)
        blocks += [*supporting_blocks(proposal), _last_rehearsal(proposal)]
        blocks += describe(proposal)
    if attached:
        blocks.append(Table("Its files in this pack", ["File"], [[each] for each in attached]))
    blocks.append(_events(proposal))
    if problems := archive.problems[earlier:]:
        blocks.insert(0, Note(problems, BAD, "Something is missing"))
    archive.add_page(page_of(proposal.pk), f"Request {proposal.pk}: {proposal.title}", blocks, url_of(proposal))
    return attached


def approvers_of(proposal: Proposal) -> list[str]:
    """Those who approved it, in order."""
    return [str(each.decider) for each in proposal.decisions.filter(approved=True).select_related("decider")]


def _facts(proposal: Proposal) -> Facts:
    rows = [
        ("Kind", kind_of(proposal).label),
        ("Status", status_badge(proposal)),
        ("Asked by", proposal.asked_by),
        ("Asked", proposal.created_at),
        ("Needed", "Two approvers, one of them senior" if proposal.needs_senior else "One other person"),
        ("Closed", proposal.closed_at),
        ("Comment on its closing", proposal.closing_reason or None),
    ]
    return Facts("The request", rows)


def _listed(archive: Archive, name: str, path: str) -> Within | Badge:
    return Within(name, path) if path in archive.paths else Badge(f"Lost: {name}", BAD)


def _evidence(archive: Archive, proposal: Proposal) -> list[Any]:
    found = []
    for each in proposal.evidence.all():
        path = f"requests/{proposal.pk}/evidence/{safe_name(each.pk, each.name)}"
        what = f"The evidence “{each.name}” of request {proposal.pk}"
        archive.add_stored(path, each.digest, what, staff_url("evidence", each.pk))
        found.append(_listed(archive, each.name, path))
    return found


def _notices(archive: Archive, proposal: Proposal) -> list[Any]:
    found = []
    for each in proposal.notices.order_by("id"):
        path = f"requests/{proposal.pk}/notice-{each.reference}.pdf"
        archive.add_stored(path, each.pdf, f"Notice {each.reference}", url_of(each), each.get_absolute_url())
        found.append(_listed(archive, f"Notice {each.reference}", path))
    return found


def _studies(archive: Archive, proposal: Proposal) -> list[Any]:
    # A study of an edition is tied to its request only by the finding's link.
    linked = [resolve(url).kwargs["key"] for url in proposal.findings.values_list("url", flat=True)]
    found = []
    for study in Study.objects.filter(Q(proposal=proposal) | Q(pk__in=linked), status=Study.Status.FINISHED).order_by(
        "id"
    ):
        path = f"requests/{proposal.pk}/study-{study.pk}.xlsx"
        with archive.noting(f"Study {study.pk}, {study}, is not in this pack"):
            archive.add(path, _workbook(study), url_of(study))
        found.append(_listed(archive, f"Study {study.pk}", path))
    return found


def _workbook(study: Study) -> bytes:
    blocks: list[Block] = [admin_of(Study).facts(study, ("Study", study.title), ("Result", study.message or None))]
    blocks += map(restored, study.evidence)
    if study.kind == Study.Kind.IMPACT:
        blocks += [what_was_changed(study), *services.results(study)]
    return workbook_bytes(block.sheet() for block in blocks if isinstance(block, Table | Facts))


def _rehearsals(archive: Archive, proposal: Proposal) -> list[Any]:
    """Adds a page for each rehearsal on which someone decided, and for the last."""
    keys = {*proposal.decisions.exclude(rehearsal=None).values_list("rehearsal", flat=True)}
    keys.update(proposal.rehearsals.order_by("-id").values_list("pk", flat=True)[:1])
    found = []
    for key in sorted(keys):
        rehearsal = Rehearsal.objects.get(pk=key)
        decided = [str(each) for each in rehearsal.decisions.select_related("decider")]
        request = Within(proposal.title, page_of(proposal.pk))
        facts = Facts("Details", [("Request", request), ("Made", rehearsal.made_at), ("Decided on it", decided)])
        path = f"requests/{proposal.pk}/rehearsal-{key}.html"
        blocks = [facts, *outcome_blocks(rehearsal.effects, "What approval would do")]
        archive.add_page(path, str(rehearsal), blocks, staff_url("rehearsal", key))
        found.append(Within(f"Rehearsal {key}", path))
    return found


def _last_rehearsal(proposal: Proposal) -> Note:
    if rehearsal := proposal.rehearsals.last():
        return outcome_note(rehearsal.effects, "Its last rehearsal")
    if kind_of(proposal).moves_money:
        return Note(["No rehearsal is on record. Releases up to 0.2.0 made none."])
    return Note(["It can move neither margin nor money, so it was not rehearsed."])


def _events(proposal: Proposal) -> Table:
    rows = [
        [str(event.sequence), to_the_second(event.at), event.actor, action_words(event.action), event.reason]
        for event in audit.history(proposal).order_by("sequence")
    ]
    return Table("Its audit trail", ["Event", "When", "Who", "What", "Why"], rows)
