"""Prints all that a program can rely on, one fact a line: python -m tests.releases.surface

Run it once on each release, into a file named for the version, and never change that file afterwards.
"""

import ast
import dataclasses
import hashlib
import inspect
import json
import os
import re
import tempfile
from importlib import import_module
from pathlib import Path

PACKAGES = ("margin_admin", "members", "parameters", "charges")
# Where Django, its REST framework and pydantic keep the fields that a class declares.
FIELD_LISTS = ("base_fields", "_declared_fields", "base_filters", "model_fields")


def public_modules():
    for package in PACKAGES:
        for path in sorted(Path(package).rglob("*.py")):
            parts = [part for part in path.with_suffix("").parts if part != "__init__"]
            if "migrations" not in parts and not any(part.startswith("_") for part in parts):
                yield path, import_module(".".join(parts))


def defined_in(path):
    for node in ast.parse(path.read_text()).body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            targets = node.targets if isinstance(node, ast.Assign) else [node.target]
            names = (each for target in targets for each in ast.walk(target) if isinstance(each, ast.Name))
            yield from (each.id for each in names if isinstance(each.ctx, ast.Store))


def signature(function):
    """Each parameter, with = after one that is optional and * before those that are only taken by name."""
    words = []
    for each in inspect.signature(function).parameters.values():
        if each.kind is each.KEYWORD_ONLY and not any(word.startswith("*") for word in words):
            words.append("*")
        stars = {each.VAR_POSITIONAL: "*", each.VAR_KEYWORD: "**"}.get(each.kind, "")
        words.append(stars + each.name + ("" if each.default is each.empty else "="))
    return f"({' '.join(words)})"


def is_ours(value):
    return getattr(value, "__module__", "").partition(".")[0] in PACKAGES


def members(cls, inherited_too):
    bases = filter(is_ours, cls.__mro__) if inherited_too else [cls]
    names = {name for base in bases for name in vars(base)}
    names |= {name for fields in FIELD_LISTS for name in getattr(cls, fields, ())}
    if dataclasses.is_dataclass(cls):
        names |= {field.name for field in dataclasses.fields(cls)}
    return sorted(name for name in names if not name.startswith("_"))


def python_facts(name, value, inherited_too):
    if inspect.isfunction(inspect.unwrap(value) if callable(value) else value):
        yield "python", name, signature(value)
    elif inspect.isclass(value) and is_ours(value):
        has_own_init = dataclasses.is_dataclass(value) or is_ours(value.__init__)
        yield "python", name, signature(value) if has_own_init else ""
        for member in members(value, inherited_too):
            found = inspect.getattr_static(value, member, None)
            is_method = isinstance(found, classmethod | staticmethod) or inspect.isfunction(found)
            yield (
                "python",
                f"{name}.{member}",
                signature(getattr(value, member)) if is_method and is_ours(found) else "",
            )
    else:
        yield "python", name, ""


def python_names(imported_too):
    for path, module in public_modules():
        yield "python", module.__name__, ""
        for name in sorted(set(vars(module) if imported_too else defined_in(path))):
            if not name.startswith("_"):
                yield from python_facts(f"{module.__name__}.{name}", getattr(module, name), imported_too)


def needed(required):
    return "required" if required else ""


def commands():
    from margin_admin.cli import _parser

    for command, parser in _parser()[0]._subparsers._group_actions[0].choices.items():
        yield "command", command, ""
        for action in parser._actions:
            for flag in action.option_strings or [action.dest]:
                yield "flag", f"{command} {flag}", needed(action.required)
                yield from (("choice", f"{command} {flag} {choice}", "") for choice in action.choices or ())


def files():
    from charges.engine.catalogue import LABELS
    from charges.feeds.definitions import FEEDS
    from charges.runs.result_files import RESULT_FILES

    for feed in FEEDS.values():
        yield "feed", feed.name, ""
        for column in feed.columns:
            yield "column", f"{feed.name} {column.name}", needed(column.required)
            yield from (("choice", f"{feed.name} {column.name} {each}", "") for each in set(column.choices.values()))
    for name, content in RESULT_FILES.items():
        for place, column in enumerate(content([]).decode().strip().split(","), 1):
            yield "result", f"{name} {column}", str(place)
    yield from (("component", name, "") for name in LABELS)


def parameters():
    from parameters.schedules import SCHEDULES
    from parameters.schedules.display import row_type
    from parameters.schedules.files import opening

    def fields(where, model):
        yield "schedule", where, ""
        for name, field in model.model_fields.items():
            yield "parameter", f"{where} {name}", needed(field.is_required())
            if row := row_type(model, name):
                yield from fields(f"{where}.{name}", row)

    def values(where, value):
        if isinstance(value, list):
            yield "value", where, f"{len(value)} rows"
            value = dict(enumerate(value, 1))
        if isinstance(value, dict):
            for key, inner in value.items():
                yield from values(f"{where}.{key}", inner)
        else:
            yield "value", where, json.dumps(value)

    for schedule in SCHEDULES:
        for division in schedule.divisions:
            yield from fields(f"{division}.{schedule.key}", schedule)
    for version in opening().versions:
        yield from values(f"{version.division}.{version.values.key}", version.values.model_dump(mode="json"))


def routes(patterns=None, prefix="/", namespace=""):
    from django.urls import URLResolver, get_resolver

    for pattern in get_resolver().url_patterns if patterns is None else patterns:
        address = prefix + str(pattern.pattern)
        if isinstance(pattern, URLResolver):
            inner = f"{namespace}{pattern.namespace}:" if pattern.namespace else namespace
            yield from routes(pattern.url_patterns, address, inner)
        else:
            yield "route", f"{address} {namespace}{pattern.name}", ""


def api():
    from drf_spectacular.generators import SchemaGenerator

    schema = SchemaGenerator().get_schema(public=True)

    def shape(node):
        if "allOf" in node:
            node = node["allOf"][0]
        return schema["components"]["schemas"][node["$ref"].rpartition("/")[2]] if "$ref" in node else node

    def answers(where, node):
        node = shape(node)
        if "items" in node:
            yield from answers(where, node["items"])
        for name, inner in node.get("properties", {}).items():
            yield "answer", f"{where}.{name}", shape(inner).get("type", "")
            yield from answers(f"{where}.{name}", inner)

    for path, operations in schema["paths"].items():
        for method, operation in operations.items():
            where = f"{method.upper()} {path}"
            yield "operation", where, ""
            for each in operation.get("parameters", ()):
                yield "argument", f"{where} {each['name']}", needed(each.get("required"))
            for body in operation.get("requestBody", {}).get("content", {}).values():
                asked = shape(body["schema"])
                for name in asked.get("properties", ()):
                    yield "argument", f"{where} {name}", needed(name in asked.get("required", ()))
            for status, response in operation["responses"].items():
                for body in response.get("content", {}).values() if status < "300" else ():
                    yield from answers(f"{where} {status}", body["schema"])


def settings_and_stores():
    for name in re.findall(r'env\.\w+\("(\w+)"', Path("margin_admin/settings.py").read_text()):
        yield "setting", name, ""
    migrations = [path for package in PACKAGES for path in Path(package).rglob("migrations/0*.py")]
    for path in [*migrations, *Path("tests/operations/releases").glob("*.tar.gz")]:
        content = path.read_bytes() if path.suffix == ".gz" else path.read_text().encode()
        yield "unchanged", path.as_posix(), hashlib.sha256(content).hexdigest()[:16]


def main(imported_too=False):
    """A name that has moved still works where it is imported or inherited, so today's surface is taken with those."""
    with tempfile.TemporaryDirectory() as home:
        os.environ.update(DJANGO_SETTINGS_MODULE="margin_admin.settings", MARGIN_ADMIN_HOME=home)
        import_module("django").setup()
        # The routes come first, since importing the demo's page would add one.
        parts = (routes(), api(), commands(), files(), parameters(), settings_and_stores(), python_names(imported_too))
        for line in sorted({"\t".join(fact).rstrip() for part in parts for fact in part}):
            print(line)


if __name__ == "__main__":
    main()
