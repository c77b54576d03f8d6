import argparse
import os
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlsplit

import psycopg

from benchmarks.speed import books, files

PARTS = ("files", "rivals", "scale", "store")


@contextmanager
def _database(server: str) -> Iterator[str]:
    name = f"margin_admin_bench_{uuid.uuid4().hex[:8]}"
    with psycopg.connect(server, autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {name}")
        try:
            yield urlsplit(server)._replace(path=f"/{name}").geturl()
        finally:
            connection.execute(f"DROP DATABASE {name} WITH (FORCE)")


def _measure_store(folder: Path, database: str) -> None:
    for name in [name for name in os.environ if name.startswith("MARGIN_ADMIN_")]:
        del os.environ[name]
    os.environ.update(
        DJANGO_SETTINGS_MODULE="margin_admin.settings",
        DATABASE_URL=database,
        MARGIN_ADMIN_HOME=str(folder / "home"),
        MARGIN_ADMIN_API_RATE="1000000/min",
    )
    from margin_admin.store import opened

    with opened():
        from benchmarks.speed import pages, store
        from margin_admin.governance.models import User
        from margin_admin.jobs.queue import without_workers

        User.objects.create(username="analyst", role="analyst")
        with without_workers():
            store.store_a_year()
            store.measure_study()
            store.measure_runs(folder)
            pages.measure()


def main() -> None:
    parser = argparse.ArgumentParser("make bench ARGS=", description="Prints the table of docs/performance.md.")
    parser.add_argument("--only", choices=PARTS, action="append")
    parser.add_argument("--postgresql", default="postgresql://postgres@127.0.0.1:5432/postgres", metavar="URL")
    options = parser.parse_args()
    parts = options.only or PARTS
    with tempfile.TemporaryDirectory() as scratch:
        folder, gsd = Path(scratch), books.Gsd()
        books.write(folder / "gsd", gsd.reference() | gsd.close())
        books.write(folder / "nscc", books.nscc())
        print("| Measure | Found | Target | | Detail |\n|---|---|---|---|---|")
        if "files" in parts:
            files.measure(folder)
        if "rivals" in parts:
            from benchmarks.speed import rivals

            rivals.measure_var(folder)
            rivals.measure_look_through(folder)
        if "scale" in parts:
            files.measure_scale(folder)
        if "store" in parts:
            with _database(options.postgresql) as database:
                _measure_store(folder, database)


main()
