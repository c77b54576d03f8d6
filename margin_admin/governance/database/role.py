"""The role under which production runs. It owns nothing, so it cannot disable a trigger or drop a table."""

from django.conf import settings
from django.db import connection

from margin_admin.errors import Refusal

_ON_TABLES = "SELECT, INSERT, UPDATE, DELETE"
_LACKS_A_RIGHT = f"""
    SELECT count(*) FROM pg_tables, unnest(string_to_array('{_ON_TABLES}', ', ')) AS wanted
    WHERE schemaname = current_schema()
    AND (tablename <> 'django_migrations' OR wanted = 'SELECT')
    AND NOT has_table_privilege(%s, format('%%I.%%I', schemaname, tablename), wanted)
"""
_IS_TOO_STRONG = """
    SELECT rolsuper OR pg_has_role(rolname, tableowner, 'MEMBER') FROM pg_roles, pg_tables
    WHERE rolname = %s AND schemaname = current_schema() AND tablename = 'governance_auditevent'
"""


def is_too_strong(name: str) -> bool:
    """Whether a role could disable the triggers."""
    with connection.cursor() as cursor:
        cursor.execute(_IS_TOO_STRONG, [name])
        return cursor.fetchone() == (True,)


def provide() -> None:
    """Makes the role and grants its rights, as part of `migrate`. Once it has them, no table is touched."""
    name = settings.DATABASE_ROLE
    if not name or connection.vendor != "postgresql":
        return
    from psycopg import sql

    with connection.cursor() as cursor:
        cursor.execute("SELECT current_user, current_database(), current_schema()")
        user, database, schema = cursor.fetchone()
        cursor.execute("SELECT 1 FROM pg_roles WHERE rolname = %s", [name])
        found = cursor.fetchone()
        if is_too_strong(name):
            raise Refusal(f"{name} could disable the triggers. Name a role of its own in MARGIN_ADMIN_DATABASE_ROLE.")
        if user == name:
            return
        names = {key: sql.Identifier(value) for key, value in {"role": name, "db": database, "schema": schema}.items()}

        def execute(statement: str) -> None:
            composed = sql.SQL(statement).format(**names, password=sql.Literal(settings.DATABASE_ROLE_PASSWORD))
            cursor.execute(composed.as_string(connection.connection))

        if not found and not settings.DATABASE_ROLE_PASSWORD:
            raise Refusal(f"There is no role {name}. Make it yourself, or set MARGIN_ADMIN_DATABASE_ROLE_PASSWORD.")
        if not found:
            execute("CREATE ROLE {role} LOGIN")
        if settings.DATABASE_ROLE_PASSWORD:
            execute("ALTER ROLE {role} PASSWORD {password}")
        cursor.execute(_LACKS_A_RIGHT, [name])
        if not cursor.fetchone()[0]:
            return
        # A table of its own making could stand in for one that a trigger consults.
        execute("REVOKE TEMPORARY ON DATABASE {db} FROM PUBLIC")
        execute("REVOKE CREATE ON SCHEMA {schema} FROM PUBLIC")
        execute("GRANT USAGE ON SCHEMA {schema} TO {role}")
        execute("GRANT USAGE, SELECT ON ALL SEQUENCES IN SCHEMA {schema} TO {role}")
        execute(f"GRANT {_ON_TABLES} ON ALL TABLES IN SCHEMA {{schema}} TO {{role}}")
        execute("REVOKE INSERT, UPDATE, DELETE ON django_migrations FROM {role}")
