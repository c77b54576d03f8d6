"""Where a ledger starts. Each account keeps a memory of where it stood a few days ago, so that no history is read.

A ledger starts from the account's first day only when a fact older than that memory has changed.
"""

import datetime as dt
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from django.db.models import Min, Q
from django.db.models.functions import Coalesce
from pydantic import TypeAdapter

from charges.calls.ledger.money.memory import MATCHING_WINDOW, Memory
from charges.calls.models import Balance, Call, Recall, RecordedPayment
from charges.calls.queries import FOR_A_CYCLE
from margin_admin.clock import AsOf, in_new_york, today

MEMORY_LAG = dt.timedelta(days=4)  # most late facts are younger than this
_MEMORY = TypeAdapter(Memory)


def memory_as_json(memory: Memory) -> dict[str, Any]:
    """A ledger's memory, as it is stored on the account's `Balance`."""
    return dict(_MEMORY.dump_python(memory, mode="json", exclude_defaults=True))


def memory_from_json(stored: dict[str, Any]) -> Memory:
    return _MEMORY.validate_python(stored)


def usual_first_day() -> dt.date:
    """The day from which a ledger's entries are shown, unless another is asked for. Every memory ends before it."""
    return today() - MEMORY_LAG


def opening_at(row: Balance) -> dt.datetime | None:
    """When an upgrade from release 0.1.0 opened the account's ledger, if one did."""
    return dt.datetime.fromisoformat(row.opening["memory"]["at"]) if row.opening else None


def is_final(call: Call, row: Balance) -> bool:
    """Whether the call was closed before the store's upgrade opened the ledger. Such a call is never reopened."""
    opened_at = opening_at(row)
    if not opened_at or not call.closed_at:
        return False
    return bool(call.closed_at <= opened_at and call.pk <= row.opening["last_call"])


def forget_memories(changed_at: Mapping[str, dt.datetime]) -> None:
    """Drops each of these accounts' memories if it stands for a fact of the time given, which has changed."""
    stale = []
    for account, at in Balance.objects.filter(pk__in=list(changed_at)).values_list("pk", "memory__at"):
        if at and dt.datetime.fromisoformat(at) >= changed_at[account]:
            stale.append(account)
    Balance.objects.filter(pk__in=stale).update(memory=None)


@dataclass(frozen=True, order=True)
class _Reversal:
    """A reversal needs the whole story of its payment, so no memory may end between these two times."""

    at: dt.datetime
    story_from: dt.datetime

    def is_cut_by(self, moment: dt.datetime) -> bool:
        return self.story_from <= moment < self.at


class Starts:
    """The memories that some accounts' ledgers start from, and the times at which to take new ones."""

    def __init__(self, rows: Mapping[str, Balance], close_before: Callable[[dt.datetime], dt.datetime]) -> None:
        self._rows = rows
        self._stored = {account: memory_from_json(row.memory) for account, row in rows.items() if row.memory}
        self.recalls = self._load_recalls()
        self._reversals = self._load_reversals(close_before)
        self._usual_end = _just_before(usual_first_day())

    def start_of(self, account: str, since: dt.datetime | None) -> Memory:
        """The stored memory, if it ends before `since` and cuts no reversal's story. Or else the ledger's opening."""
        stored = self._stored.get(account)
        if stored and stored.at and self._serves(account, stored.at, since):
            return stored
        opening = self._rows[account].opening
        return memory_from_json(opening["memory"]) if opening else Memory()

    def _serves(self, account: str, end: dt.datetime, since: dt.datetime | None) -> bool:
        if since and since <= end:
            return False
        return not any(reversal.is_cut_by(end) for reversal in self._reversals[account])

    def is_stored(self, account: str, start: Memory) -> bool:
        return start is self._stored.get(account)

    def time_to_remember(self, account: str, start: Memory) -> dt.datetime | None:
        """Where the next memory should end, if that is after this one: before all that daily work may yet need."""
        end = self._usual_end
        if start.at and start.at >= end:
            return None
        if raised_at := self._first_raised.get(account):
            end = min(end, _just_before(AsOf.of(raised_at).day))
        for reversal in sorted(self._reversals[account], reverse=True):
            if reversal.is_cut_by(end):
                end = _just_before(AsOf.of(reversal.story_from).day)
        return None if start.at and start.at >= end else end

    @cached_property
    def _first_raised(self) -> dict[str, dt.datetime]:
        """By account, the oldest cycle's call that has run in the last few days. It is judged from its raising."""
        has_run = Q(overtaken_at=None) | Q(overtaken_at__gt=self._usual_end)
        calls = Call.objects.filter(FOR_A_CYCLE, has_run, account__in=list(self._rows))
        calls = calls.exclude(status=Call.Status.HISTORICAL)
        return dict(calls.order_by().values_list("account").annotate(Min("raised_at")))

    def _load_recalls(self) -> dict[str, list[Recall]]:
        """Those that stand. They are few, since each is undone once its credit is delivered."""
        found = defaultdict[str, list[Recall]](list)
        for recall in Recall.objects.filter(account__in=list(self._rows), undone_at=None).select_related("call"):
            found[recall.account_id].append(recall)
        return found

    def _load_reversals(self, close_before: Callable[[dt.datetime], dt.datetime]) -> dict[str, list[_Reversal]]:
        """Those since the memories end. A payment's repeats, and the record that it replaces, are of its story."""
        gone_at = Coalesce(
            "repeats__replaced_by__reversed_at", "repeats__reversed_at", "replaced_by__reversed_at", "reversed_at"
        )
        reports = RecordedPayment.objects.filter(account__in=list(self._rows)).annotate(gone_at=gone_at)
        reports = reports.filter(gone_at__isnull=False)
        if ends := [memory.at for memory in self._stored.values() if memory.at]:
            reports = reports.filter(Q(gone_at__gt=min(ends)) | ~Q(account__in=list(self._stored)))
        found = defaultdict[str, list[_Reversal]](list)
        for account, at, made_at, called_at in reports.values_list("account", "gone_at", "made_at", "call__as_of"):
            # Any rise since the close before it was made, or since the call that it names, may be its money.
            day = AsOf.of(made_at).day
            if called_at:
                day = min(day, called_at.day)
            found[account].append(_Reversal(at, close_before(_just_before(day))))
        for account, recalls in self.recalls.items():
            for recall in recalls:
                found[account].append(_Reversal(recall.booked_at, close_before(recall.booked_at - MATCHING_WINDOW)))
        return found


def _just_before(day: dt.date) -> dt.datetime:
    return in_new_york(day, dt.time.min) - dt.timedelta(microseconds=1)
