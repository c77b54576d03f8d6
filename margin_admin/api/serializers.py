"""The fields and base serializers that every endpoint shares: money, dates, records and requests."""

import datetime as dt
import math
import re
from decimal import Decimal
from typing import Any

from drf_spectacular.utils import extend_schema_field
from rest_framework import serializers

from margin_admin.clock import NO_SUCH_TIME, AsOf
from margin_admin.errors import Fault, Refusal, refuse_if, suggestion
from margin_admin.fields import AsOfField, MoneyField
from margin_admin.governance.models import Proposal
from margin_admin.governance.rehearsal.wording import summary
from margin_admin.limits import sizes
from margin_admin.units import Unit, dollars, money_text

MONEY_GIVEN = r"-?[0-9]+\.[0-9]{2}"
MONEY_TAKEN = r"-?[0-9]+(\.[0-9]{1,2})?"
NOT_AN_AMOUNT = 'It must be an amount in dollars, with at most two decimals, such as "1000000.00".'


def is_an_amount(sent: Any) -> bool:
    """Whether text or a JSON number is plainly dollars and cents. `1.23E+07` is not: a spreadsheet has cut it short."""
    if type(sent) is float:
        sent = f"{Decimal(str(sent)):f}"
    return re.fullmatch(MONEY_TAKEN, str(sent).strip()) is not None


class Money(serializers.DecimalField):
    def __init__(self, max_digits: int = 19, **options: Any) -> None:
        options.pop("model_field", None)
        super().__init__(max_digits, 2, **options)

    def to_internal_value(self, data: Any) -> Decimal:
        if not is_an_amount(data):
            raise serializers.ValidationError(NOT_AN_AMOUNT)
        return super().to_internal_value(data)

    def to_representation(self, value: Any) -> Any:
        return money_text(value)


class MoneyFromCents(Money):
    def to_representation(self, value: Any) -> Any:
        return super().to_representation(dollars(value))


def amount(**options: Any) -> Money:
    """An amount that a caller sends."""
    return Money(min_value=Decimal("0.01"), max_digits=15, **options)


class MoneyAsFloat(Money):
    """An amount that is sent for the engine. A JSON number, which arithmetic may have made, can have any decimals."""

    def to_internal_value(self, data: Any) -> Any:
        figure = float(super().to_internal_value(data)) if isinstance(data, str) else data
        return FigureField().run_validation(figure)


class FigureField(serializers.FloatField):
    def __init__(self, min_value: float = -1e15, max_value: float = 1e15, **options: Any) -> None:
        super().__init__(min_value=min_value, max_value=max_value, **options)

    def to_internal_value(self, data: Any) -> float:
        if isinstance(data, bool):  # or true would be 1
            self.fail("invalid")
        return super().to_internal_value(data)


class Id(serializers.IntegerField):
    def __init__(self, **options: Any) -> None:
        super().__init__(min_value=1, max_value=2**53, **options)


class Day(serializers.DateField):
    def to_internal_value(self, value: Any) -> dt.date:
        if not 1900 <= (day := super().to_internal_value(value)).year <= 2200:
            raise serializers.ValidationError("Give a date between 1900 and 2200.")
        return day


class Moment(serializers.DateTimeField):
    def to_internal_value(self, value: Any) -> dt.datetime:
        if not 1900 <= (moment := super().to_internal_value(value)).year <= 2200:
            raise serializers.ValidationError("Give a time between 1900 and 2200.")
        return moment

    def enforce_timezone(self, value: dt.datetime) -> dt.datetime:
        if not value.tzinfo and 1900 <= value.year <= 2200 and not AsOf.of(value).exists:
            raise serializers.ValidationError(f"That time {NO_SUCH_TIME}")
        return super().enforce_timezone(value)


@extend_schema_field({"type": "string", "example": "2026-03-02"})
class AsOfText(serializers.Field[AsOf, str, str, Any]):
    def __init__(self, **options: Any) -> None:
        options.pop("model_field", None)
        super().__init__(**options)

    def to_representation(self, value: AsOf) -> str:
        return str(value)

    def to_internal_value(self, data: str) -> AsOf:
        try:
            return AsOf.parse(str(data))
        except ValueError as error:
            raise serializers.ValidationError(str(error)) from None


class UnitField(serializers.ChoiceField):
    def __init__(self, **options: Any) -> None:
        codes = [unit.code for unit in Unit if unit.code]
        words = "`dollars` are a string with two decimals. A `fraction` of 0.3 is 30%."
        super().__init__(codes, allow_null=True, help_text=words, **options)


@extend_schema_field(
    {
        "oneOf": [
            {"type": "string", "nullable": True},
            {"type": "number"},
            {"type": "boolean"},
            {"type": "array", "items": {"type": "string"}},
        ],
        "x-has-unit": True,
    }
)
class TypedValue(serializers.Field[Any, Any, Any, Any]):
    """A value whose unit is given beside it, or in its table's `columns`. It is ready for JSON already."""

    def to_representation(self, value: Any) -> Any:
        return value


class Record(serializers.ModelSerializer[Any]):
    serializer_field_mapping = {
        **serializers.ModelSerializer.serializer_field_mapping,
        MoneyField: Money,
        AsOfField: AsOfText,
    }


class Shape(serializers.Serializer[Any]):
    """A body that is not a record. A misspelt field is refused, not ignored."""

    def to_internal_value(self, data: Any) -> Any:
        if hasattr(data, "keys"):
            unknown = [name[:200] for name in data if name not in self.fields][: sizes.ERRORS]
            refuse_if(Fault("There is no such field.", column=n, remedy=suggestion(n, self.fields)) for n in unknown)
            self._refuse_long_lists(data)
        return super().to_internal_value(data)

    def _refuse_long_lists(self, data: Any) -> None:
        """Counts each list first. A list field would check every item, and only then how many there are."""
        for name, value in data.items():
            most = getattr(self.fields[name], "max_length", None) or sizes.LIST
            is_a_list = isinstance(self.fields[name], serializers.ListField | serializers.ListSerializer)
            if is_a_list and isinstance(value, list) and len(value) > most:
                raise Refusal(Fault(f"It has {len(value):,} items, which is past the limit of {most:,}.", column=name))

    @classmethod
    def read(cls, data: Any) -> dict[str, Any]:
        """The checked values of a body or query. It raises an error for one that does not fit."""
        if data is None:
            raise serializers.ValidationError("No data provided")
        return dict(cls().run_validation(data))


class ColumnShape(Shape):
    key = serializers.CharField(help_text="Its name in each row.")
    label = serializers.CharField()  # type: ignore[assignment]
    unit = UnitField()


class TableShape(Shape):
    title = serializers.CharField()
    columns = ColumnShape(many=True)
    rows = serializers.ListField(child=serializers.DictField(child=TypedValue()))


class FaultShape(Shape):
    problem = serializers.CharField()
    file = serializers.CharField(allow_blank=True)
    row = serializers.IntegerField(allow_null=True)
    column = serializers.CharField(allow_blank=True)
    value = serializers.CharField(allow_blank=True)
    remedy = serializers.CharField(allow_blank=True)
    count = serializers.IntegerField()
    code = serializers.CharField(allow_blank=True)


def as_json(value: Any, unit: Unit) -> Any:
    """A figure that is not a field, ready for JSON. Money is a string here too."""
    if isinstance(value, float) and not math.isfinite(value):
        return None
    if isinstance(value, Decimal) or (unit == Unit.DOLLARS and isinstance(value, int | float)):
        return money_text(value)
    return str(value) if isinstance(value, AsOf) else value


class ReasonShape(Shape):
    reason = serializers.CharField(max_length=20_000)


class RequestShape(Shape):
    request = serializers.IntegerField(source="pk")
    title = serializers.CharField()
    status = serializers.CharField()
    needs_senior = serializers.BooleanField()
    outcome = serializers.SerializerMethodField(
        help_text="What approval would do, or null until it has been rehearsed. requests/{id}/ has each figure."
    )

    def get_outcome(self, proposal: Proposal) -> str | None:
        rehearsal = proposal.rehearsals.last()
        return summary(rehearsal.effects) if rehearsal else None
