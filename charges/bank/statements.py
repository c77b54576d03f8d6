"""The records of the bank's statements. Those of a withdrawn delivery stay, and do not count."""

from collections.abc import Sequence

import polars as pl

from charges.bank.models import BankStatement
from charges.feeds.models import Delivery
from charges.feeds.parts import Part
from margin_admin.clock import AsOf
from margin_admin.storage import bulk
from margin_admin.units import cents, dollars


def store(delivery: Delivery, parts: Sequence[Part]) -> list[BankStatement]:
    """Stores a record of each statement in a delivery's parts. The delivery's own event is their audit."""
    records = []
    for part in parts:
        if part.feed == "bank_statements":
            records += records_of(delivery.pk, part.load())
    bulk.insert(records)
    return records


def records_of(delivery: int, rows: pl.DataFrame) -> list[BankStatement]:
    """An unsaved record of each of these rows of the feed."""
    records = []
    for row in rows.iter_rows(named=True):
        opening = None if row["opening"] is None else dollars(cents(row["opening"]))
        record = BankStatement(
            delivery_id=delivery,
            closed_at=AsOf.of(row["closed_at"]).instant,
            house_account=row["house_account"] or "",
            statement_id=row["statement"] or "",
            opening=opening,
            closing=dollars(cents(row["closing"])),
        )
        records.append(record)
    return records
