"""The reference data as database records, for people to search. Runs read the deliveries' own files."""

from collections.abc import Iterator
from typing import Any

import polars as pl
from django.db import models
from django.dispatch import Signal

from charges.engine.inputs import Reference
from charges.feeds.definitions import ACCOUNTS, FEEDS, MEMBERS, REFERENCE, RELATIONSHIPS, SECURITIES, Feed
from charges.feeds.models import Security
from margin_admin.governance import audit
from margin_admin.governance.models import Actor, AuditEvent
from margin_admin.storage import bulk
from margin_admin.units import cents, dollars
from members.models import Account, Family, Member, Relationship

MODELS: dict[str, Any] = {
    MEMBERS.name: Member,
    ACCOUNTS.name: Account,
    RELATIONSHIPS.name: Relationship,
    SECURITIES.name: Security,
}
_MOST_ADDITIONS_AUDITED = 1000  # past this, the delivery's own event and file are the record

accounts_moving = Signal()  # with `accounts`, just before they become another member's


def _fields_of(feed: Feed) -> dict[str, "models.Field[Any, Any]"]:
    """Returns the model's field for each of the feed's columns."""
    meta = MODELS[feed.name]._meta
    return {name: meta.pk if (name,) == feed.key else meta.get_field(name) for name in feed.names}


def row_of(feed: Feed, record: models.Model) -> dict[str, Any]:
    """Returns a record as a row of its feed."""
    return {name: getattr(record, field.attname) for name, field in _fields_of(feed).items()}


def _records(feed: Feed, rows: pl.DataFrame) -> list[models.Model]:
    fields = _fields_of(feed)

    def value(name: str, given: Any) -> Any:
        if given is None:
            return None if fields[name].null else ""
        return dollars(cents(given)) if name == "capital" else given

    records = []
    for row in rows.iter_rows(named=True):
        values = {fields[name].attname: value(name, given) for name, given in row.items()}
        records.append(MODELS[feed.name](**values))
    return records


def update(by: Actor, changed: dict[str, pl.DataFrame], before: Reference, after: Reference, reason: str) -> None:
    """Writes a delivery's new and changed reference rows to their records, and audits them."""
    families = after.members["family"].drop_nulls().unique()
    Family.objects.bulk_create([Family(code) for code in families], ignore_conflicts=True)
    events: list[AuditEvent] = []
    for name, rows in changed.items():
        feed = FEEDS[name]
        records = _records(feed, rows)
        old = getattr(before, name).join(rows, on=feed.key, how="semi", nulls_equal=True)
        was = {tuple(row[key] for key in feed.key): row for row in old.iter_rows(named=True)}
        if feed is ACCOUNTS and (moved := old.join(rows, on=["account", "member"], how="anti")).height:
            accounts_moving.send(None, accounts=moved["account"].to_list())
        if feed is RELATIONSHIPS:
            events += _replace_periods(by, records, before, after, reason)
        else:
            _store(feed, records)
        for record, row in zip(records, rows.iter_rows(named=True), strict=True):
            earlier = was.get(tuple(row[key] for key in feed.key))
            if earlier or rows.height <= _MOST_ADDITIONS_AUDITED:
                action = "reference.changed" if earlier else "reference.added"
                events.append(audit.event(by, action, record, reason, earlier, row))
    audit.append(events)


def _store(feed: Feed, records: list[models.Model]) -> None:
    known = set(MODELS[feed.name].objects.values_list("pk", flat=True))
    others = [field.name for field in _fields_of(feed).values() if not field.primary_key]
    bulk.insert([record for record in records if record.pk not in known])
    bulk.update_records([record for record in records if record.pk in known], others)


def _replace_periods(
    by: Actor, records: list[Any], before: Reference, after: Reference, reason: str
) -> list[AuditEvent]:
    stored = {(each.account_id, each.participant_id, each.start): each for each in Relationship.objects.all()}
    gone = before.relationships.join(after.relationships, on=RELATIONSHIPS.key, how="anti", nulls_equal=True)
    removed = [stored[key] for key in gone.select(RELATIONSHIPS.key).iter_rows()]
    events = [audit.event(by, "reference.replaced", each, reason, row_of(RELATIONSHIPS, each)) for each in removed]
    Relationship.objects.filter(pk__in=[each.pk for each in removed]).delete()
    for record in records:
        record.pk = getattr(stored.get((record.account_id, record.participant_id, record.start)), "pk", None)
    bulk.update_records([record for record in records if record.pk], ["end"])
    bulk.insert([record for record in records if not record.pk])
    return events


def discrepancies(reference: Reference) -> Iterator[str]:
    """Yields a sentence for each record that is not what the deliveries made it."""
    for feed in REFERENCE:
        delivered = {tuple(row_of(feed, record).values()) for record in _records(feed, getattr(reference, feed.name))}
        stored = set(MODELS[feed.name].objects.values_list(*(field.attname for field in _fields_of(feed).values())))
        for key in sorted({str(row[0]) for row in delivered ^ stored}):
            yield f"The record of {key} among the {feed.name} is not what was delivered."
