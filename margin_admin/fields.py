"""Model fields for money and for the time of a run."""

import datetime as dt
from decimal import Decimal
from typing import Any, TypeVar

from django.db import models

from margin_admin.clock import CLOSE, NEW_YORK, AsOf
from margin_admin.units import cents, dollars

_Set = TypeVar("_Set", contravariant=True)
_Get = TypeVar("_Get", covariant=True)
CLOSE_AS_STORED = "24:00:00"
_REPEATED_HOUR = "01~"  # sorts between 01:59 and 02:00


class MoneyField(models.Field[_Set, _Get]):
    """Decimal dollars, stored as whole cents: SQLite would round a decimal column to 15 digits."""

    _pyi_private_set_type: Decimal | int
    _pyi_private_get_type: Decimal

    def get_internal_type(self) -> str:
        return "BigIntegerField"

    def from_db_value(self, value: int | None, *context: Any) -> Decimal | None:
        return None if value is None else dollars(value)

    def get_prep_value(self, value: Any) -> int | None:
        return None if value is None else cents(value)


class AsOfField(models.Field[_Set, _Get]):
    """Text that sorts in time order, with a close as 24:00:00, and so means the same in every time zone."""

    _pyi_private_set_type: AsOf
    _pyi_private_get_type: AsOf

    def db_type(self, connection: Any) -> str:
        return 'varchar(19) COLLATE "C"' if connection.vendor == "postgresql" else "varchar(19)"

    def from_db_value(self, value: str | None, *context: Any) -> AsOf | None:
        if value is None:
            return None
        day, time = value.split()
        if time.startswith(_REPEATED_HOUR):
            local = dt.datetime.fromisoformat(value.replace(_REPEATED_HOUR, "01:"))
            return AsOf.of(local.replace(tzinfo=NEW_YORK, fold=1))
        return AsOf(dt.date.fromisoformat(day), CLOSE if time == CLOSE_AS_STORED else dt.time.fromisoformat(time))

    def get_prep_value(self, value: AsOf | None) -> str | None:
        if not value:
            return None
        if value.is_in_the_repeated_hour:
            return f"{value.day} {_REPEATED_HOUR}{value.instant:%M:%S}"
        return f"{value.day} {CLOSE_AS_STORED if value.is_close else value.time.isoformat('seconds')}"
