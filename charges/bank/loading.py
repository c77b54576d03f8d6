"""Loads from the store what the matching rule needs."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterable, Iterator
from decimal import Decimal
from typing import Any

from django.db.models import Q

from charges.bank.matching.directory import Directory, KnownAccount, Quotable, Recorded
from charges.bank.matching.reversals import MAY_QUOTE_AN_ORIGINAL, references_reversed, takes_money_back
from charges.bank.matching.terms import Payout, Verdict, Wire
from charges.bank.models import BankEntry
from charges.calls.models import Call, Movement, RecordedPayment
from charges.calls.movements.debits import awaiting_debit
from charges.calls.payments.pairing import REACH
from charges.calls.queries import open_calls
from charges.calls.wire_references import number_in, quoted_in
from charges.engine.inputs import Reference
from margin_admin.references import is_placeholder
from margin_admin.units import cents, dollars

Status = BankEntry.Status
_DAY = dt.timedelta(days=1)
_AT_ONCE = 10_000  # values in one query


def _in_lots(values: Iterable[Any]) -> Iterator[list[Any]]:
    every = list(values)
    for start in range(0, len(every), _AT_ONCE):
        yield every[start : start + _AT_ONCE]


def entries_where(*conditions: Q, **values: Any) -> list[BankEntry]:
    """The entries that meet these conditions and have not been withdrawn."""
    entries = BankEntry.objects.filter(*conditions, **values).exclude(status=Status.WITHDRAWN)
    return list(entries.select_related("proposal", "payment", "recall", "movement__proposal").order_by())


def having(field: str, values: Iterable[Any]) -> list[BankEntry]:
    """The entries that have any of these values in a field."""
    found = []
    for lot in _in_lots(filter(None, values)):
        found += entries_where(**{f"{field}__in": lot})
    return found


def waiting_for_other_entries() -> list[BankEntry]:
    """The waiting entries that another can help: a reversal by its original, a debit if an earlier one comes back."""
    is_helped = Q(amount__lt=0) | Q(is_reversal=True) | Q(remittance__iregex=MAY_QUOTE_AN_ORIGINAL)
    return entries_where(is_helped, status=Status.WAITING)


def relatives_of(entries: list[BankEntry]) -> list[BankEntry]:
    """The other stored entries that bear on these, by an identifier or as original or reversal, and theirs in turn."""
    known = {entry.pk for entry in entries}
    relatives = []
    while entries:
        references = {entry.bank_reference for entry in entries}
        wires = [wire_of(entry) for entry in entries]
        for wire in wires:
            references.update(references_reversed(wire))
        found = having("bank_reference", references)
        found += _credits_before([wire for wire in wires if takes_money_back(wire)])
        found += having("uetr", {entry.uetr for entry in entries})
        found += having("end_to_end_id", {entry.end_to_end_id for entry in entries if entry.is_reversal})
        found += having("pk", {entry.original_id for entry in entries})
        found += having("original", {entry.pk for entry in entries if entry.reversed_at})
        entries = list({entry.pk: entry for entry in found if entry.pk not in known}.values())
        known.update(entry.pk for entry in entries)
        relatives += entries
    return relatives


def _credits_before(reversals: list[Wire]) -> list[BankEntry]:
    """The accounts' credits of these reversals' amounts, in the days before them."""
    if not reversals:
        return []
    times = [wire.booked_at for wire in reversals]
    span = (min(times) - REACH, max(times) + _DAY)  # one with only a date stands at its day's end
    found = []
    for lot in _in_lots({dollars(-wire.cents) for wire in reversals}):
        found += entries_where(booked_at__range=span, amount__in=lot, account__isnull=False)
    return found


def wire_of(entry: BankEntry, keeps_its_match: bool = False) -> Wire:
    """An entry as the rule takes it."""
    matched = None
    if keeps_its_match and entry.status == Status.MATCHED and entry.account_id and not entry.original_id:
        matched = Verdict(entry.status, entry.why, entry.account_id, call=entry.call_id, movement=entry.movement_id)
    return Wire(
        identity=entry.identity,
        booked_at=entry.booked_at,
        cents=cents(entry.amount),
        is_timed=entry.is_timed,
        bank_reference=entry.bank_reference,
        uetr=entry.uetr,
        end_to_end_id=entry.end_to_end_id,
        is_reversal=entry.is_reversal,
        remittance=entry.remittance,
        counterparty=entry.counterparty,
        counterparty_account=entry.counterparty_account,
        doubt=entry.doubt,
        decided=_decision_on(entry),
        reverses_nothing=entry.reverses_nothing,
        matched=matched,
    )


def _decision_on(entry: BankEntry) -> Verdict | None:
    """What two people have said of an entry. An assignment holds only for the amount that they saw."""
    request = entry.proposal
    if not request:
        return None
    asked = request.payload
    if asked["status"] == Status.WAITING:
        return Verdict(Status.WAITING, f"Request {request.pk} undid what it was taken for: {request.rationale}")
    if Decimal(asked["amount"]) != entry.amount:
        return None
    why = f"By request {request.pk}: {request.rationale}"
    return Verdict(asked["status"], why, asked["account"], call=asked["call"], movement=asked["movement"])


def directory_for(wires: list[Wire], reference: Reference) -> Directory:
    """The accounts of this reference data, with the calls and movements that the wires quote."""
    participants = defaultdict[str, set[str]](set)
    for account, participant in reference.relationships.select("account", "participant").iter_rows():
        participants[account].add(participant)
    accounts = []
    for code, member, bank_account in reference.accounts.select("account", "member", "bank_account").iter_rows():
        accounts.append(KnownAccount(code, member, bank_account or "", frozenset(participants[code])))
    names = dict(reference.members.select("member", "name").iter_rows())
    return Directory(accounts, names, _quoted_by(wires), _owed(), _recorded_before(wires))


def _quoted_by(wires: list[Wire]) -> dict[str, Quotable]:
    numbers = {number_in(reference) for wire in wires for reference in quoted_in(wire.text)}
    issued = {}
    for lot in _in_lots(numbers):
        for call in Call.objects.filter(pk__in=lot).exclude(status=Call.Status.HISTORICAL):
            issued[call.reference] = Quotable(call.account_id, call.pk)
        for movement in Movement.objects.filter(proposal__in=lot):
            issued[movement.reference] = Quotable(movement.account_id)
    return issued


def _recorded_before(wires: list[Wire]) -> list[Recorded]:
    """The recorded payments that these wires' debits may take back: those of their amounts, in the days before them."""
    debits = [wire for wire in wires if not wire.is_credit]
    if not debits:
        return []
    records = RecordedPayment.objects.filter(bank_reference="", replaced_by=None, repeats=None, was_a_mistake=False)
    records = records.filter(made_at__gte=min(wire.booked_at for wire in debits) - REACH)
    found = []
    for lot in _in_lots({dollars(-wire.cents) for wire in debits}):
        for record in records.filter(amount__in=lot):
            if not is_placeholder(record.reference):
                found.append(Recorded(record.account_id, record.reference.upper(), cents(record.amount)))
    return found


def _owed() -> list[tuple[str, int]]:
    """What each open call owes, and each account in all."""
    by_call = [(call.account_id, cents(call.owed)) for call in open_calls()]
    totals = defaultdict[str, int](int)
    for account, owed in by_call:
        totals[account] += owed
    return [*by_call, *totals.items()]


def payouts_for(entries: list[BankEntry], reference: Reference) -> list[Payout]:
    """The movements that these entries may have paid: those that await a debit, and those that they have now."""
    if not any(entry.amount < 0 for entry in entries):
        return []
    movements = awaiting_debit(reference.accounts["account"].to_list())
    movements += [entry.movement for entry in entries if entry.movement and entry.pays_an_approved_movement]
    return [payout_of(movement) for movement in movements]


def payout_of(movement: Movement) -> Payout:
    """A movement as the rule takes it."""
    return Payout(movement.pk, movement.account_id, cents(movement.cash_out), movement.reference, movement.asked_at)
