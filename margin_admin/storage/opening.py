"""Opening the store for a command: Django set up, the store upgraded or refused, and its failures put into words."""

from collections.abc import Iterator
from contextlib import contextmanager

import django
from django.core.exceptions import ImproperlyConfigured
from django.core.management import execute_from_command_line, get_commands
from django.db import DatabaseError, InterfaceError, OperationalError, ProgrammingError
from django.db.migrations.exceptions import MigrationSchemaMissing

from margin_admin.errors import Refusal

# Those of Django's commands that use no record, or that show why a store is refused.
_OPEN_NO_STORE = {
    *("help", "check", "dbshell", "showmigrations", "sqlmigrate", "diffsettings", "sendtestemail"),
    *("makemigrations", "startapp", "spectacular", "collectstatic", "findstatic"),
}


@contextmanager
def _errors_as_refusals() -> Iterator[None]:
    try:
        yield
    except ImproperlyConfigured as error:
        raise Refusal(str(error)) from None
    except (OperationalError, InterfaceError) as error:
        raise Refusal(f"The database cannot be used: {' '.join(str(error).split())}") from None
    except (ProgrammingError, MigrationSchemaMissing) as error:
        if "permission denied" not in str(error) and "must be owner" not in str(error):
            raise
        raise Refusal(
            "A migration is due, or this database role has not been given its rights. Run `margin-admin migrate` "
            "as the tables' owner, with MARGIN_ADMIN_DATABASE_ROLE naming this role."
        ) from None
    except DatabaseError as error:
        if type(error) is not DatabaseError:  # SQLite raises just this for a damaged file
            raise
        raise Refusal(f"The database cannot be used: {error}. Restore a backup.") from None


@contextmanager
def opened(mends: bool = True, makes: bool = True) -> Iterator[None]:
    """Sets Django up and makes the store ready, for a command to use."""
    with _errors_as_refusals():
        django.setup()
        from margin_admin.upgrades import migrating, rewinds

        migrating.prepare(mends, makes)
        yield
        if mends:
            rewinds.move_the_mark()


def django_command(arguments: list[str]) -> bool:
    """Runs the command if it is one of Django's own, and returns whether it was."""
    with _errors_as_refusals():
        django.setup()
        from margin_admin.governance.users.django_commands import recorded
        from margin_admin.upgrades import migrating

        name, line = arguments[0], ["margin-admin", *arguments]
        if name not in (*get_commands(), "help"):
            return False
        if name in _OPEN_NO_STORE or "--help" in arguments:
            execute_from_command_line(line)
        elif name == "migrate":
            with migrating.one_at_a_time():
                migrating.Migrate().run_from_argv(line)
        elif name in ("createsuperuser", "changepassword"):
            migrating.prepare()
            with recorded(name):
                execute_from_command_line(line)
        else:
            migrating.prepare()
            execute_from_command_line(line)
    return True
