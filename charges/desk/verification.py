"""Checks that what is on record is whole: the audit trail, the stored files and every run's figures."""

from collections.abc import Callable, Iterator

from charges.desk import _verifying
from charges.feeds import stored
from charges.runs.manifest import read_manifest
from charges.runs.models import Run
from margin_admin.governance import audit
from margin_admin.governance.models import AuditHead


def with_results() -> list[Run]:
    return list(Run.objects.exclude(manifest="").order_by("id"))


def problems(head: AuditHead, runs: list[Run], after_each_run: Callable[[], None] = lambda: None) -> Iterator[str]:
    _forget()
    yield from audit._unlike_its_head(head)
    for piece in _verifying.pieces(head, None, None):
        if piece.kind != "runs":
            yield from _verifying.check(piece).problems
    for run in runs:
        yield from _verifying.of_runs([run])
        after_each_run()


def _forget() -> None:
    """A file that has been changed must not be read from memory."""
    stored.forget()
    read_manifest.cache_clear()
