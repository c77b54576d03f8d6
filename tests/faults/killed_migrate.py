"""Runs `migrate` again and again. Each run is killed one step further on, the last one just after its commit.

After each kill it prints the step, and waits for a line. The runs are forks, which saves loading the libraries. Each
sets Django up for itself, since Polars hangs in the fork of a process that has used it.
"""

import os
import re
import signal
import sys
import traceback
from contextlib import redirect_stdout
from importlib import import_module
from itertools import pairwise

from django.db import connection, transaction

from margin_admin import cli

COMMITTED = "committed"
_WRITE = re.compile(r'\s*(INSERT (?:OR IGNORE )?INTO "?\w+|UPDATE "?\w+|DELETE FROM "?\w+|(?:CREATE|DROP|GRANT) \w+)')


def step_of(sql, params):
    """Names a migration as it is recorded, and each kind of write that follows the migrations."""
    if sql.startswith('INSERT INTO "django_migrations"'):
        return f"{params[0]}.{params[1]}"
    callers = [frame.f_code.co_name for frame, _ in traceback.walk_stack(None)]
    if "apply_migration" in callers or not (write := _WRITE.match(sql)):
        return None
    called = [inner for inner, outer in pairwise(callers) if outer in ("finish", "send", "_upgrade")]
    return f"{called[0] if called else 'the end'}: {write[1].replace(chr(34), '')}"


def migrate(passed, report):
    def die(step):
        os.write(report, step.encode())
        os.kill(os.getpid(), signal.SIGKILL)

    def watch(execute, sql, params, many, context):
        step = step_of(sql, params)
        if step and step not in passed:
            execute(sql, params, many, context)
            die(step)
        if step:
            transaction.on_commit(lambda: die(COMMITTED))
        return execute(sql, params, many, context)

    with connection.execute_wrapper(watch), redirect_stdout(sys.stderr):
        cli.main(["migrate", "--skip-checks"])


def main():
    os.environ["DJANGO_SETTINGS_MODULE"] = "margin_admin.settings"
    for library in ("numpy", "scipy.sparse", "scipy.special", "pydantic.main", "django.contrib.admin", "psycopg"):
        import_module(library)
    passed = set()
    while COMMITTED not in passed:
        reading, writing = os.pipe()
        if not (child := os.fork()):
            try:
                migrate(passed, writing)
            except BaseException:
                traceback.print_exc()
            os._exit(1)
        _, status = os.waitpid(child, 0)
        assert os.waitstatus_to_exitcode(status) == -signal.SIGKILL
        step = os.read(reading, 1000).decode()
        passed.add(step)
        print(step, flush=True)
        sys.stdin.readline()


if __name__ == "__main__":
    main()
