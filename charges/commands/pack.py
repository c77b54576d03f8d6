"""`margin-admin pack`: an examiner's pack, made in this process and written to a file."""

import sys
import tempfile
from argparse import Namespace
from pathlib import Path

from charges.packs import service
from charges.packs.models import Pack
from margin_admin.errors import Refusal
from margin_admin.governance import downloads
from margin_admin.governance.roles import COMMAND_LINE
from margin_admin.jobs import worker
from margin_admin.jobs.leases import unfinished
from margin_admin.jobs.queue import without_workers


def main(options: Namespace) -> int:
    """Makes a pack and writes its zip. Returns 1 if the records do not verify, or the pack is incomplete."""
    out: Path = options.out
    folder = out if out.is_dir() else out.parent
    if not folder.is_dir():
        raise Refusal(f"There is no folder {folder}.")
    if out.exists() and not out.is_dir():
        raise Refusal(f"{out} already exists. Give a new name.")
    # Opened first, so that a folder that cannot be written to is refused before the long work.
    with tempfile.TemporaryDirectory(dir=folder, prefix=".partial-") as scratch:
        pack = _made(options)
        target = out / f"{pack.folder}.zip" if out.is_dir() else out
        content = service.content_of(pack)
        command = f"margin-admin pack --from {pack.first} --to {pack.last} --out {target}"
        downloads.record(COMMAND_LINE, f"{pack.folder}.zip", service.fingerprint_of(pack), command)
        draft = Path(scratch) / "pack"
        with draft.open("wb") as file:
            file.writelines(content)
        draft.chmod(0o600)
        draft.replace(target)
    print(f"Wrote {target}, whose SHA-256 is {pack.sha256}. Unzip it, and open index.html.")
    for problem in pack.problems:
        print(f"error: {problem}", file=sys.stderr)
    if pack.problem_count:
        print(f"error: Problems in all: {pack.problem_count:,}. The pack's index says so.", file=sys.stderr)
    return int(bool(pack.problem_count))


def _made(options: Namespace) -> Pack:
    with without_workers():
        pack = service.ask(COMMAND_LINE, options.first.day, options.last.day)
        worker.work_off(unfinished().filter(lane=service.LANE, subject__lte=pack.pk))  # earlier ones have first turn
    pack.refresh_from_db()
    if pack.status != Pack.Status.FINISHED:
        raise Refusal(f"The pack was not made. {pack.message or 'It was cancelled.'}")
    return pack
