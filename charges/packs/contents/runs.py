"""The runs of a pack, what each was built from, and the deliveries that brought it."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from django.db.models import Count, Q, QuerySet

from charges.feeds.models import Delivery
from charges.packs.contents.section import Scope, Section, exported, in_batches
from charges.packs.output.archive import Archive
from charges.runs.models import Run
from charges.runs.pages.built_from import PROOF_BADGES
from charges.runs.store.built_from import NOT_PROVED, PARTLY, Input, built_from
from margin_admin.errors import Fault
from margin_admin.pages.lists.columns import Listed
from margin_admin.tables.write import Sheet
from margin_admin.words import label_of

_OF_A_RUN = [
    Listed("Run number", "pk"),
    Listed("Replaces", "replaces_id"),
    Listed("Faults", lambda run: "\n".join(str(Fault(**fault)) for fault in run.faults)),
    Listed("Warnings", lambda run: "\n".join(run.warnings)),
    Listed("SHA-256 of its manifest", "manifest"),
]
_INPUT = ["Run number", "Run", "Status", "Feed", "From", "To", "Rows", "Deliveries", "Also read an earlier history"]
_PROOF = [
    "Evidence that it is whole",
    "Rows judged",
    "By a control",
    "By a file's own total",
    "Proved since, by delivery",
]
_DELIVERY = ["Delivery", "Status", "From", "Received", "Request", "File", "SHA-256"]


@dataclass
class _Tally:
    deliveries: set[int] = field(default_factory=set)
    unproved: int = 0  # runs that stand


def write(archive: Archive, scope: Scope, section: Section) -> None:
    """Adds every run of the span, with its proof of input."""
    runs = Run.objects.filter(date__range=scope.days, requested_at__lte=scope.begun_at)
    count = section.add_csv(
        archive,
        "runs.csv",
        exported(Run, in_batches(runs), _OF_A_RUN),
        holds="Each cycle and check, even if it failed, was missed or has been replaced.",
        chosen="It is dated in the span, whenever it was computed.",
    )
    tally = _Tally()
    section.add_csv(
        archive,
        "run-inputs.csv",
        Sheet("", [*_INPUT, *_PROOF], _inputs(archive, runs.exclude(manifest=""), tally)),
        holds="Each feed that a run read: its rows, its deliveries, and whether a control or the file's own total "
        "proved it whole. Only the feeds that carry money have controls.",
        chosen="Each of those runs that has results, as the book stood when it was computed.",
    )
    section.add_csv(
        archive,
        "deliveries.csv",
        Sheet("", _DELIVERY, _files(scope, tally.deliveries)),
        holds="Who sent each file and when, with its SHA-256. The files themselves stay in the store.",
        chosen="run-inputs.csv names its delivery, or it was received in the span.",
    )
    by_status = dict(runs.order_by("status").values_list("status").annotate(Count("pk")))
    section.count("Runs", count, ", ".join(f"{each:,} {status}" for status, each in by_status.items()))
    times = runs.order_by().values_list("division", "as_of").distinct()
    lost = set(times.filter(status__in=[Run.Status.FAILED, Run.Status.MISSED]))
    lost -= set(times.filter(status=Run.Status.SUCCEEDED))
    section.count("Cycles and checks that failed or were missed, and never succeeded", len(lost), is_doubtful=True)
    remark = "Some rows of a feed that carries money had no control and no total"
    section.count("Succeeded runs whose input was not all proved whole", tally.unproved, remark, is_doubtful=True)


def _inputs(archive: Archive, runs: QuerySet[Run], tally: _Tally) -> Iterator[list[Any]]:
    for run in in_batches(runs):
        about = [run.pk, str(run), run.get_status_display()]
        inputs = None
        with archive.noting(f"The input of run {run.pk}, {run}, cannot be shown"):
            inputs = built_from(run)
        if inputs is None:
            yield [*about, *[None] * (len(_INPUT) - len(about)), "It cannot be read", *[None] * (len(_PROOF) - 1)]
            continue
        if run.status == Run.Status.SUCCEEDED and any(each.proof in (NOT_PROVED, PARTLY) for each in inputs):
            tally.unproved += 1
        for each in inputs:
            tally.deliveries.update(each.deliveries)
            yield [*about, *_read(each), *_proof(each)]


def _read(each: Input) -> list[Any]:
    deliveries = " ".join(map(str, each.deliveries))
    return [label_of(each.feed), each.first.label, each.last.label, each.rows, deliveries, each.has_earlier]


def _proof(each: Input) -> list[Any]:
    if not each.proof:
        return [None] * len(_PROOF)
    return [PROOF_BADGES[each.proof].value, each.judged, each.by_control, each.by_own_total, each.proved_since]


def _files(scope: Scope, named: set[int]) -> Iterator[list[Any]]:
    could_be = Q(pk__range=(min(named, default=0), max(named, default=0))) | Q(received_at__range=scope.times)
    deliveries = Delivery.objects.filter(could_be).only("status", "sender", "received_at", "proposal", "files")
    for each in in_batches(deliveries):
        if each.pk in named or scope.since <= each.received_at <= scope.until:
            about = [each.pk, each.get_status_display(), each.sender, each.received_at, each.proposal_id]
            yield from ([*about, file["name"], file["digest"]] for file in each.files)
