"""Triggers by which the database itself refuses self-approval and changes to what is on record.

After a migration they are laid again if any is missing, as when SQLite has rebuilt its table, or has changed.
A model asks for them with `frozen`: "all", or the columns that may never change. Neither kind can be deleted,
unless the model has `kept_while` and that condition has ceased to hold.

One more, `guard_release`, refuses the audit event, and so the write, of a release that knows fewer migrations than the
one that laid it. That stops a process that outlived the upgrade, and releases too old to check for themselves.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from django.apps import apps
from django.db import connections, transaction

from margin_admin.errors import listed
from margin_admin.governance.database import lock
from margin_admin.governance.models import AuditEvent, AuditHead
from margin_admin.upgrades import state

_APPROVALS = (
    "(SELECT count(DISTINCT d.decider_id) FROM governance_decision d WHERE d.proposal_id = OLD.id AND d.approved"
    " AND d.decider_id <> OLD.proposer_id{})"
)
_OURS_ON_POSTGRESQL = "'^guard_([0-9]+|release)(_all)?$'"
_OURS_ON_SQLITE = "type = 'trigger' AND (name GLOB 'guard_[0-9]*' OR name = 'guard_release')"
_ROW, _BEFORE = 1, 2  # the bits of pg_trigger.tgtype
_EVENT = {"INSERT": 4, "DELETE": 8, "UPDATE": 16, "TRUNCATE": 32}

_Trace = tuple[Any, ...]  # what the database lists of a trigger: its name, its table, and all that decides what it does


def _rules(differs: str) -> Iterator[tuple[str, str, str, str]]:
    """Yields each trigger's table, event, condition and message."""

    def changed(*columns: str) -> str:
        return " OR ".join(f'NEW."{column}" {differs} OLD."{column}"' for column in columns)

    for model in apps.get_models():
        if frozen := getattr(model, "frozen", None):
            table = model._meta.db_table
            yield table, "UPDATE", "1 = 1" if frozen == "all" else changed(*frozen), f"{table} cannot be changed"
            yield table, "DELETE", getattr(model, "kept_while", "1 = 1"), f"{table} cannot be deleted from"
    proposal = "governance_proposal"
    own = "NEW.decider_id = (SELECT proposer_id FROM governance_proposal WHERE id = NEW.proposal_id)"
    yield "governance_decision", "INSERT", own, "nobody can decide their own request"
    yield proposal, "INSERT", "NEW.status NOT IN ('draft', 'pending')", "a request starts as a draft or pending"
    yield proposal, "DELETE", "1 = 1", "a request cannot be deleted"
    handed_on = f"OLD.proposer_id IS NOT NULL AND NEW.status <> 'draft' AND {changed('proposer_id')}"
    yield proposal, "UPDATE", f"{changed('kind')} OR ({handed_on})", "a request keeps its proposer and its kind"
    contents = changed("title", "rationale", "payload", "basis") + " OR (OLD.needs_senior AND NOT NEW.needs_senior)"
    edited = f"OLD.status <> 'draft' AND (NEW.status = 'draft' OR {contents})"
    yield proposal, "UPDATE", edited, "a submitted request is frozen"
    yield proposal, "UPDATE", "OLD.status NOT IN ('draft', 'pending')", "a closed request cannot be changed"
    short = (
        f"OLD.status <> 'pending' OR {_APPROVALS.format('')} < (CASE WHEN OLD.needs_senior THEN 2 ELSE 1 END)"
        f" OR (OLD.needs_senior AND {_APPROVALS.format(' AND d.senior')} = 0)"
    )
    yield proposal, "UPDATE", f"NEW.status = 'approved' AND ({short})", "a request needs the approval of someone else"


def install(using: str = "default", **_: Any) -> None:
    """Lays every trigger again, if any is missing or has changed."""
    connection = connections[using]
    if AuditHead._meta.db_table not in connection.introspection.table_names():
        return
    if fault(using):
        with transaction.atomic(using), connection.cursor() as cursor:
            if connection.vendor == "postgresql":  # first, as every write does, so that none can deadlock with this
                cursor.execute(lock.TAKE)
            remove(using)
            for guard in _guards(using):
                for statement in guard.statements:
                    cursor.execute(statement)
    AuditHead.objects.using(using).get_or_create(id=1)


def fault(using: str = "default") -> str:
    """Says which tables' triggers are not exactly ours, or nothing. Reads only the catalogue, and so takes no lock."""
    wanted = {trace for guard in _guards(using) for trace in guard.traces}
    tables = sorted({table for _, table, *_ in wanted ^ _laid(using)})
    if not tables:
        return ""
    return f"Triggers that protect the records are missing, altered or switched off, on {listed(tables, most=5)}."


def declare_release(connection: Any, **_: Any) -> None:
    """Gives a new SQLite connection the function that `guard_release` calls. On PostgreSQL, the lock declares it."""
    if connection.vendor == "sqlite":
        known = len(state.known())
        connection.connection.create_function("newer_release_needed", 1, lambda needed: known < needed)
        connection.connection.execute("PRAGMA trusted_schema=ON")  # some builds let no trigger call such a function


@dataclass(frozen=True)
class _Guard:
    statements: list[str]
    traces: set[_Trace]


def _guards(using: str) -> Iterator[_Guard]:
    connection = connections[using]
    tables = set(connection.introspection.table_names())
    is_postgresql = connection.vendor == "postgresql"
    differs = "IS DISTINCT FROM" if is_postgresql else "IS NOT"
    guard = _on_postgresql if is_postgresql else _on_sqlite
    for number, (table, *rule) in enumerate(_rules(differs)):
        if table in tables:
            yield guard(f"guard_{number}", table, *rule)
    needed = len(state.known())
    is_older = f"newer_release_needed({needed})"
    if is_postgresql:
        is_older = f"coalesce(nullif(current_setting('{lock.KNOWN_MIGRATIONS}', true), ''), '0')::int < {needed}"
    message = "a newer release of Margin Admin has upgraded this store, so this one may not write to it"
    yield guard("guard_release", AuditEvent._meta.db_table, "INSERT", is_older, message)


def _on_sqlite(name: str, table: str, event: str, condition: str, message: str) -> _Guard:
    text = (
        f"CREATE TRIGGER {name} BEFORE {event} ON {table} WHEN {condition} BEGIN SELECT RAISE(ABORT, '{message}'); END"
    )
    return _Guard([text], {(name, table, text)})


def _on_postgresql(name: str, table: str, event: str, condition: str, message: str) -> _Guard:
    refuse = f"RAISE integrity_constraint_violation USING MESSAGE = '{message}';"
    body = (
        f"BEGIN IF TG_OP = 'TRUNCATE' THEN {refuse} END IF; IF {condition} THEN {refuse} END IF; "
        f"RETURN {'OLD' if event == 'DELETE' else 'NEW'}; END -- {event}"
    )
    statements = [
        f"CREATE FUNCTION {name}() RETURNS trigger LANGUAGE plpgsql AS $${body}$$",
        f"CREATE TRIGGER {name} BEFORE {event} ON {table} FOR EACH ROW EXECUTE FUNCTION {name}()",
    ]
    traces = {(name, table, body, _ROW | _BEFORE | _EVENT[event])}
    if event == "DELETE":
        statements.append(f"CREATE TRIGGER {name}_all BEFORE TRUNCATE ON {table} EXECUTE FUNCTION {name}()")
        traces.add((f"{name}_all", table, body, _BEFORE | _EVENT["TRUNCATE"]))
    return _Guard(statements, traces)


def _laid(using: str) -> set[_Trace]:
    connection = connections[using]
    with connection.cursor() as cursor:
        if connection.vendor == "postgresql":
            # One that is disabled, or narrowed to a condition or to some columns, counts as missing.
            cursor.execute(
                "SELECT tgname::text, relname::text, prosrc, tgtype FROM pg_trigger "
                "JOIN pg_class ON pg_class.oid = tgrelid JOIN pg_proc ON pg_proc.oid = tgfoid "
                f"WHERE tgname ~ {_OURS_ON_POSTGRESQL} AND pg_function_is_visible(tgfoid) "
                "AND tgenabled = 'O' AND tgqual IS NULL AND tgattr = '' AND proconfig IS NULL"
            )
        else:
            cursor.execute(f"SELECT name, tbl_name, sql FROM sqlite_master WHERE {_OURS_ON_SQLITE}")
        return set(cursor.fetchall())


def remove(using: str = "default") -> None:
    """Drops the triggers, for a migration that must rewrite guarded rows. They are laid again when it ends."""
    connection = connections[using]
    with connection.cursor() as cursor:
        if connection.vendor == "postgresql":
            cursor.execute(
                f"SELECT proname FROM pg_proc WHERE proname ~ {_OURS_ON_POSTGRESQL} AND pg_function_is_visible(oid)"
            )
            statements = [f"DROP FUNCTION {name}() CASCADE" for (name,) in cursor.fetchall()]
        else:
            cursor.execute(f"SELECT name FROM sqlite_master WHERE {_OURS_ON_SQLITE}")
            statements = [f"DROP TRIGGER {name}" for (name,) in cursor.fetchall()]
        for statement in statements:
            cursor.execute(statement)
