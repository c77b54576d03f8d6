"""The role under which production runs. It owns nothing, so it cannot disable a trigger or drop a table."""

from django.conf import settings
from django.db import connection
from psycopg import sql

_ON_TABLES = "SELECT, INSERT, UPDATE, DELETE"
_LACKS_A_RIGHT = f"""
    SELECT count(*) FROM pg_tables, unnest(string_to_array('{_ON_TABLES}', ', ')) AS wanted
    WHERE schemaname = current_schema()
    AND NOT has_table_privilege(%s, format('%%I.%%I', schemaname, tablename), wanted)
"""


def provide() -> None:
    """Done by `migrate`, as the tables' owner. Once the role has its rights, no table is touched."""
    name = settings.DATABASE_ROLE
    if not name or connection.vendor != "postgresql":
        return
    with connection.cursor() as cursor:
        cursor.execute("SELECT current_user, current_database(), current_schema()")
        owner, database, schema = cursor.fetchone()
        if owner == name:
            return
        names = {key: sql.Identifier(value) for key, value in {"role": name, "db": database, "schema": schema}.items()}

        def execute(statement: str) -> None:
            composed = sql.SQL(statement).format(**names, password=sql.Literal(settings.DATABASE_ROLE_PASSWORD))
            cursor.execute(composed.as_string(connection.connection))

        cursor.execute("SELECT 1 FROM pg_roles WHERE rolname = %s", [name])
        if not cursor.fetchone():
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
