"""Finding dollars in any form but a string with two decimals. A new figure that is not money is listed here."""

import re
from functools import cache

from drf_spectacular.generators import SchemaGenerator

from margin_admin.units import Unit
from parameters.schedules import SCHEDULES
from parameters.schedules.display import row_type
from parameters.schedules.typed import names_in_dollars

MONEY = re.compile(r"(?!-0\.00)-?\d+\.\d\d")
# The only names that may hold a number with a fraction. A price is for 100 of par, or for one share.
NOT_MONEY = {
    *("price", "contract_price", "quantity", "rate", "share", "undone", "move", "bps", "percent"),
    *("ratio", "prefunded_ratio", "breaking_point", "coverage", "kupiec_p_value"),
}
# The only other numbers in an audit event, where nothing is typed and an integer might be cents.
NOT_MONEY_IN_THE_TRAIL = {
    *(
        "call",
        "run",
        "request",
        "delivery",
        "movement",
        "payment",
        "suspect",
        "entry",
        "layout",
        "user",
        "version",
        "id",
    ),
    *("shown_by", "then_run", "replaced_by", "edition", "corrects_id", "email", "size", "problem_count", "restores"),
    *(
        "coupon",
        "duration",
        "leverage",
        "warning",
        "right",
        "seen",
        "seen_quantity",
        "rows",
        "endpoint",
        "cursor",
        "event",
        "breaks",
    ),
    *("change", "return"),  # the ids of 0.2.0's movements
}
# Elsewhere in the schema these are money. Here they are a fault's cell, a rehearsal's figure or an audit event's parts.
NOT_ALWAYS_MONEY = {"value", "before", "after", "quantity"}


@cache
def schema():
    return SchemaGenerator().get_schema(public=True)


def leaves(node, path):
    """Each part of a schema that has no parts of its own, with the names that lead to it."""
    alternatives = [each for kind in ("allOf", "oneOf", "anyOf") for each in node.get(kind, ())]
    if "$ref" in node or node.get("x-has-unit"):
        return
    for each in alternatives:
        yield from leaves(each, path)
    if "items" in node:
        yield from leaves(node["items"], path)
    for name, each in node.get("properties", {}).items():
        yield from leaves(each, (*path, name))
    if isinstance(others := node.get("additionalProperties"), dict):
        yield from leaves(others, path)
    elif not alternatives and "items" not in node and "properties" not in node:
        yield path, node


def schema_leaves():
    for name, node in schema()["components"]["schemas"].items():
        yield from leaves(node, (name,))
    for path, operations in schema()["paths"].items():
        for operation in operations.values():
            for message in (operation.get("requestBody", {}), *operation["responses"].values()):
                for body in message.get("content", {}).values():
                    yield from leaves(body["schema"], (path,))


def is_money(node):
    return node.get("example") == "1000000.00"


def _not_in_dollars(model):
    for name in model.model_fields:
        if row := row_type(model, name):
            yield from _not_in_dollars(row)
        elif model.about(name).unit != Unit.DOLLARS:
            yield name


@cache
def money_names():
    in_schedules = {name for schedule in SCHEDULES for name in names_in_dollars(schedule)}
    return {path[-1] for path, node in schema_leaves() if is_money(node)} | in_schedules


@cache
def other_parameters():
    return {name for schedule in SCHEDULES for name in _not_in_dollars(schedule)}


def other_forms(answer, path=()):
    """Each place in an answer that has, or may have, dollars in another form."""
    if isinstance(answer, list):
        for each in answer:
            yield from other_forms(each, path)
    elif not isinstance(answer, dict):
        if not _is_sound(answer, path):
            yield ".".join(path), answer
    elif "columns" in answer and "rows" in answer:
        yield from _in_a_table(answer, path)
    else:
        with_a_unit = {"value", "old", "new", "wrong", "right", "seen"} if "unit" in answer else set()
        for name, inner in answer.items():
            if name not in with_a_unit:
                yield from other_forms(inner, (*path, name))
            elif not _fits(inner, answer["unit"]):
                yield ".".join((*path, name)), inner


def _in_a_table(table, path):
    is_saved = any(isinstance(column, list) for column in table["columns"])  # in a request, as labels and units
    units = dict(table["columns"]) if is_saved else {column["key"]: column["unit"] for column in table["columns"]}
    for cells in table["rows"]:
        row = dict(zip(units, cells, strict=True)) if is_saved else cells
        for key, cell in row.items():
            if not _fits(cell, row["Unit"] if key == "Value" and "Unit" in row else units[key]):
                yield ".".join((*path, table["title"], key)), cell


def _fits(value, unit):
    if unit == "dollars":
        return value is None or (isinstance(value, str) and MONEY.fullmatch(value))
    if type(value) in (int, float):
        return unit is not None
    return not re.fullmatch(r"[−-]?\$[\d,.]+", str(value))


def _is_sound(value, path):
    name = path[-1]
    if value is None or isinstance(value, bool):
        return True
    if isinstance(value, str):
        is_a_figure = re.fullmatch(r"[−-]?\$?[\d,.]+(E[+-]\d+)?", value)
        is_printed = name in ("changes", "own_values", "formula")  # words for people, with the figure given beside them
        holds_dollars = "$" in value or name in money_names() or {"legs", "lines", "calls"} & set(path[-2:-1])
        return not (is_a_figure and holds_dollars) or is_printed or MONEY.fullmatch(value)
    if {"before", "after", "values"} & set(path[:-1]):  # which have no types
        return {name, path[-2]} & {"restores", "bps"} or name in NOT_MONEY_IN_THE_TRAIL | other_parameters()
    return name in NOT_MONEY if isinstance(value, float) else name not in money_names()
