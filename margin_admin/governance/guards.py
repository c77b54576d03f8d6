"""Triggers by which the database itself refuses self-approval and changes to what is on record.

They are laid again after every migration, since SQLite drops a table's triggers whenever it rebuilds the table.
A model asks for them with `frozen`: "all", or the columns that may never change. Neither kind can be deleted.
"""

from collections.abc import Iterator
from typing import Any

from django.apps import apps
from django.db import connections, transaction

from margin_admin.governance.models import AuditHead

_APPROVALS = (
    "(SELECT count(*) FROM governance_decision d WHERE d.proposal_id = OLD.id AND d.approved"
    " AND d.decider_id <> OLD.proposer_id{})"
)


def _rules(differs: str) -> Iterator[tuple[str, str, str, str]]:
    """Table, event, condition and message."""

    def changed(*columns: str) -> str:
        return " OR ".join(f'NEW."{column}" {differs} OLD."{column}"' for column in columns)

    for model in apps.get_models():
        if frozen := getattr(model, "frozen", None):
            table = model._meta.db_table
            yield table, "UPDATE", "1 = 1" if frozen == "all" else changed(*frozen), f"{table} cannot be changed"
            yield table, "DELETE", "1 = 1", f"{table} cannot be deleted from"
    proposal, own = (
        "governance_proposal",
        "NEW.decider_id = (SELECT proposer_id FROM governance_proposal WHERE id = NEW.proposal_id)",
    )
    yield "governance_decision", "INSERT", own, "nobody can decide their own request"
    yield proposal, "INSERT", "NEW.status NOT IN ('draft', 'pending')", "a request starts as a draft or pending"
    yield proposal, "DELETE", "1 = 1", "a request cannot be deleted"
    yield proposal, "UPDATE", changed("proposer_id", "kind"), "a request keeps its proposer and its kind"
    contents = changed("title", "rationale", "payload", "basis") + " OR (OLD.needs_senior AND NOT NEW.needs_senior)"
    yield (
        proposal,
        "UPDATE",
        f"OLD.status <> 'draft' AND (NEW.status = 'draft' OR {contents})",
        "a submitted request is frozen",
    )
    yield proposal, "UPDATE", "OLD.status NOT IN ('draft', 'pending')", "a closed request cannot be changed"
    short = (
        f"OLD.status <> 'pending' OR {_APPROVALS.format('')} < (CASE WHEN OLD.needs_senior THEN 2 ELSE 1 END)"
        f" OR (OLD.needs_senior AND {_APPROVALS.format(' AND d.senior')} = 0)"
    )
    yield proposal, "UPDATE", f"NEW.status = 'approved' AND ({short})", "a request needs the approval of someone else"


def install(using: str = "default", **_: Any) -> None:
    connection = connections[using]
    tables = set(connection.introspection.table_names())
    if AuditHead._meta.db_table not in tables:
        return
    postgresql = connection.vendor == "postgresql"
    with transaction.atomic(using), connection.cursor() as cursor:
        remove(using)
        for number, (table, event, condition, message) in enumerate(
            _rules("IS DISTINCT FROM" if postgresql else "IS NOT")
        ):
            if table not in tables:
                continue
            name = f"guard_{number}"
            if not postgresql:
                cursor.execute(
                    f"CREATE TRIGGER {name} BEFORE {event} ON {table} WHEN {condition} "
                    f"BEGIN SELECT RAISE(ABORT, '{message}'); END"
                )
                continue
            cursor.execute(
                f"CREATE FUNCTION {name}() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN IF {condition} THEN "
                f"RAISE integrity_constraint_violation USING MESSAGE = '{message}'; END IF; RETURN NEW; END $$"
            )
            cursor.execute(f"CREATE TRIGGER {name} BEFORE {event} ON {table} FOR EACH ROW EXECUTE FUNCTION {name}()")
            if event == "DELETE":
                cursor.execute(f"CREATE TRIGGER {name}_all BEFORE TRUNCATE ON {table} EXECUTE FUNCTION {name}()")
        AuditHead.objects.using(using).get_or_create(id=1)


def remove(using: str = "default") -> None:
    """For a migration that must rewrite guarded rows. They are laid again when it ends."""
    connection = connections[using]
    with connection.cursor() as cursor:
        if connection.vendor == "postgresql":
            cursor.execute(
                "SELECT proname FROM pg_proc WHERE proname ~ '^guard_[0-9]+$' AND pg_function_is_visible(oid)"
            )
            statements = [f"DROP FUNCTION {name}() CASCADE" for (name,) in cursor.fetchall()]
        else:
            cursor.execute("SELECT name FROM sqlite_master WHERE type = 'trigger' AND name GLOB 'guard_[0-9]*'")
            statements = [f"DROP TRIGGER {name}" for (name,) in cursor.fetchall()]
        for statement in statements:
            cursor.execute(statement)
