"""The parts that need a store, each in a process of its own."""

import os
from pathlib import Path


def measure(part: str, folder: Path, database: str) -> None:
    """Django can be set up only once in a process."""
    for name in [name for name in os.environ if name.startswith("MARGIN_ADMIN_")]:
        del os.environ[name]
    os.environ.update(
        DJANGO_SETTINGS_MODULE="margin_admin.settings",
        DATABASE_URL=database,
        MARGIN_ADMIN_HOME=str(folder / f"{part}-home"),
        EMAIL_URL="memorymail://",  # it stands for a server, so that members count as told
        MARGIN_ADMIN_API_RATE="1000000/min",
    )
    from margin_admin.storage.opening import opened

    with opened():
        from benchmarks.speed import changes, ledger, lock, pages, store
        from margin_admin.governance.models import User
        from margin_admin.jobs.queue import without_workers

        User.objects.create(username="analyst", role="analyst")
        with without_workers():
            if part == "ledger":
                ledger.measure()
                return
            if part == "changes":
                changes.measure()
                return
            if part == "lock":
                lock.measure()
                lock.measure_verify()
                lock.measure_import()
                return
            store.store_a_year()
            store.measure_study()
            store.measure_runs(folder)
            pages.measure()
