"""Whether the bank's entries and statements are what was delivered, and what the audit trail recorded."""

import json
from collections import Counter
from collections.abc import Iterator
from operator import attrgetter

from charges.bank import statements
from charges.bank.entries import particulars
from charges.bank.models import BankEntry, BankStatement
from charges.feeds.bank.entries import entries_of
from charges.feeds.book import ALWAYS
from charges.feeds.feed import EVER
from charges.feeds.models import StoredPart
from charges.feeds.store.book import as_part, current_book
from margin_admin.governance.models import AuditEvent
from margin_admin.units import cents

_EVENTS = AuditEvent.objects.filter(subject_type="bank.bankentry")
_balances = attrgetter("delivery_id", "closed_at", "house_account", "statement_id", "opening", "closing")


def discrepancies() -> list[str]:
    """A sentence for each record that is wrong. It takes no lock, so it looks again at whatever it finds."""
    first = set(_found())
    return sorted(first & set(_found())) if first else []


def _found() -> Iterator[str]:
    stored = {str(entry.pk): particulars(entry) for entry in BankEntry.objects.iterator()}
    recorded = dict(_EVENTS.order_by("sequence").values_list("subject_id", "after").iterator())
    for key in stored.keys() | recorded.keys():
        if stored.get(key) != json.loads(recorded.get(key) or "null"):
            yield f"Bank entry {key} is not what the audit trail recorded."

    delivered = {(entry.identity, entry.cents) for entry in entries_of(current_book().between("bank", EVER, ALWAYS))}
    standing = BankEntry.objects.exclude(status=BankEntry.Status.WITHDRAWN).values_list("identity", "amount")
    for identity, _ in delivered ^ {(identity, cents(amount)) for identity, amount in standing}:
        yield f"The record of the bank's {identity} is not what was delivered."

    balances = Counter(map(_balances, BankStatement.objects.all()))
    for part in StoredPart.objects.filter(feed="bank_statements"):
        balances.subtract(map(_balances, statements.records_of(part.delivery_id, as_part(part).load())))
    for (delivery, *_), difference in balances.items():
        if difference:
            yield f"The record of a bank statement in delivery {delivery} is not what was delivered."
