"""Compares requirements, calls and cash before and after a change. Only what the change touched is read closely."""

from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from django.db.models import Max, Q

from charges.calls.ledger.loading import ledgers
from charges.calls.ledger.settling import settled
from charges.calls.lifecycle.holds import seen_by_its_member
from charges.calls.models import NOTHING, Call
from charges.runs.models import Requirement, latest_cycles
from charges.runs.provisional.reading import required_rows
from margin_admin.governance.database import lock
from margin_admin.governance.models import AuditEvent, AuditHead
from margin_admin.governance.rehearsal.effects import Change, Value, What
from margin_admin.units import dollars
from members.models import Account

_OF_A_CALL = ("pk", "status", "relieved", "lowered", "paid", "due_at")


@dataclass(frozen=True)
class _Figure:
    subject: str
    account: str
    value: Value
    is_visible_to_member: bool = True


_Figures = dict[tuple[str, str], _Figure]  # by `Change.what` and `Change.key`


@contextmanager
def watching() -> Iterator[list[Change]]:
    """Undoes whatever is done within it, and then fills its list with what that changed. Hold the lock."""
    changes: list[Change] = []
    sequence = AuditHead.objects.get().sequence
    last_call = Call.objects.aggregate(last=Max("pk"))["last"] or 0
    were_open = _open_calls()
    with lock.undone(), _accounts_settled() as accounts:
        yield changes
        touched = {key for key, *_ in were_open ^ _open_calls()} | _calls_recorded_since(sequence)
        after = _figures(touched, last_call, accounts)
    changes += _differences(_figures(touched, last_call, accounts), after)


def _open_calls() -> set[tuple[Any, ...]]:
    return set(Call.objects.filter(status__in=Call.OPEN).order_by().values_list(*_OF_A_CALL))


def _calls_recorded_since(sequence: int) -> set[int]:
    events = AuditEvent.objects.filter(sequence__gt=sequence).values_list("subject_type", "subject_id")
    return {int(key) for subject_type, key in events if subject_type == Call._meta.label_lower}


@contextmanager
def _accounts_settled() -> Iterator[set[str]]:
    """Gathers the accounts whose cash may have moved. Only the holder of the lock settles any."""
    found: set[str] = set()

    def note(accounts: Collection[str], **_: object) -> None:
        found.update(accounts)

    settled.connect(note)
    try:
        yield found
    finally:
        settled.disconnect(note)


def _figures(calls: set[int], last_call: int, accounts: set[str]) -> _Figures:
    return _of_requirements() | _of_calls(calls, last_call) | _of_cash(accounts)


def _of_requirements() -> _Figures:
    rows = required_rows(Requirement.objects.filter(run__in=latest_cycles()))
    return {(What.REQUIREMENT, row.account): _Figure(row.account, row.account, row.amount) for row in rows}


def _of_calls(keys: set[int], last_call: int) -> _Figures:
    wanted = Call.objects.filter(Q(pk__in=keys) | Q(pk__gt=last_call)).exclude(status=Call.Status.HISTORICAL)
    seen = set(wanted.filter(seen_by_its_member()).values_list("pk", flat=True))
    raised = Counter[str]()
    found: _Figures = {}
    for call in wanted.defer("basis").order_by("id"):
        key = str(call.pk)
        subject = str(call)
        if call.pk > last_call:  # its id is rolled back with it
            raised[call.portfolio] += 1
            key = f"new {raised[call.portfolio]} on {call.portfolio}"
            subject = f"A new call on {call.portfolio}: {call.label}"
        values: dict[str, Value] = {
            What.CALL: call.owed,
            What.PAID: call.paid,
            What.LOWERED: call.lowered,
            What.STATUS: str(call.status),
            What.DEADLINE: call.due_at,
        }
        for what, value in values.items():
            found[what, key] = _Figure(subject, call.account_id, value, call.pk in seen)
    return found


def _of_cash(accounts: set[str]) -> _Figures:
    found: _Figures = {}
    for ledger in ledgers(accounts):
        account = ledger.account
        aside = ledger.collateral.aside.values() if ledger.collateral else []
        found[What.HELD, account] = _Figure(account, account, dollars(ledger.cash.held))
        found[What.SET_ASIDE, account] = _Figure(account, account, dollars(sum(each.total for each in aside)))
    return found


def _differences(before: _Figures, after: _Figures) -> list[Change]:
    members = dict(Account.objects.values_list("pk", "member"))
    changes = []
    for (what, key), figure in (before | after).items():
        old = before.get((what, key))
        new = after.get((what, key))
        was = old.value if old else None
        becomes = new.value if new else None
        if was == becomes or _is_nothing(what, was, becomes):
            continue
        # The portal does not show a call in review, so neither may the news that approval would send it.
        is_visible = figure.is_visible_to_member and (old.is_visible_to_member if old else what == What.REQUIREMENT)
        member = members.get(figure.account, "")
        changes.append(Change(what, figure.subject, key, member, figure.account, was, becomes, None, is_visible))
    return changes


def _is_nothing(what: str, was: Value, becomes: Value) -> bool:
    """Whether it only says of a new call or account that nothing is paid, lowered, held or set aside."""
    return what != What.CALL and was is None and isinstance(becomes, Decimal) and becomes == NOTHING
