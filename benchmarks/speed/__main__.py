import argparse
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from multiprocessing import get_context
from pathlib import Path
from urllib.parse import urlsplit

import psycopg

from benchmarks.speed import books, files, in_a_store, served
from benchmarks.speed.ageing import comparison

PARTS = ("files", "small", "what-if", "demo", "rivals", "scale", "store", "lock", "ledger", "changes", "ageing")


@contextmanager
def _database(server: str) -> Iterator[str]:
    name = f"margin_admin_bench_{uuid.uuid4().hex[:8]}"
    with psycopg.connect(server, autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {name}")
        try:
            yield urlsplit(server)._replace(path=f"/{name}").geturl()
        finally:
            connection.execute(f"DROP DATABASE {name} WITH (FORCE)")


def _in_a_store(part: str, folder: Path, database: str) -> None:
    child = get_context("spawn").Process(target=in_a_store.measure, args=(part, folder, database))
    child.start()
    child.join()
    if child.exitcode:
        raise SystemExit(child.exitcode)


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
        print("| Measure | Found | Target | | Detail |\n|---|---|---|---|---|", flush=True)
        if "files" in parts:
            files.measure(folder)
        if "small" in parts:
            files.measure_small(folder)
        if "what-if" in parts:
            served.measure_what_if(folder)
        if "demo" in parts:
            served.measure_demo(folder)
        if "rivals" in parts:
            from benchmarks.speed import rivals

            rivals.measure_var(folder)
            rivals.measure_look_through(folder)
        if "scale" in parts:
            files.measure_scale(folder)
        if "ledger" in parts:
            _in_a_store("ledger", folder, f"sqlite:///{folder / 'ledger.sqlite3'}")
        if "changes" in parts:
            _in_a_store("changes", folder / "on-sqlite", f"sqlite:///{folder / 'changes.sqlite3'}")
        for part in (part for part in parts if part in ("store", "lock", "changes")):
            with _database(options.postgresql) as database:
                _in_a_store(part, folder, database)
        if "ageing" in parts:
            with _database(options.postgresql) as young, _database(options.postgresql) as old:
                comparison.measure(folder, young, old)


main()
