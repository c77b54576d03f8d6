"""`margin-admin export`: the stored results, as `calculate` and `stress` write them."""

import sys
from argparse import Namespace

from charges.runs.models import current
from charges.runs.result_files import EVERY_RESULT_FILE
from charges.runs.store.results import outcomes_of
from charges.runs.stress_files import STRESS_FILES
from charges.stress import jobs
from charges.stress.models import standing_tests
from charges.stress.results import as_outcome
from margin_admin.commands.console import warn, write_files
from margin_admin.governance import downloads
from margin_admin.governance.roles import COMMAND_LINE


def main(options: Namespace) -> None:
    """Writes one result file to --out, or to standard output."""
    content = _of_stress_tests(options.what) if options.what in STRESS_FILES else _of_runs(options.what)
    if marked := current().exclude(rerun_because="").count():
        warn(f"{marked:,} of these runs are marked for rerun. `margin-admin run` brings them up to date.")
    command = f"margin-admin export {options.what}"
    if options.out:
        command += f" --out {options.out.absolute()}"
    downloads.record(COMMAND_LINE, f"{options.what}.csv", content, command)
    if not options.out:
        sys.stdout.buffer.write(content)
    elif options.out.is_dir():
        (options.out / f"{options.what}.csv").write_bytes(content)
    elif options.out.is_file() or not options.out.exists():
        write_files(options.out.parent, {options.out.name: content})
    else:  # a pipe or a device
        options.out.write_bytes(content)


def _of_runs(what: str) -> bytes:
    return EVERY_RESULT_FILE[what](outcomes_of(current()))


def _of_stress_tests(what: str) -> bytes:
    if waiting := jobs.waiting().count():
        warn(f"Closes whose stress tests await a worker, such as that of `margin-admin serve`: {waiting:,}.")
    return STRESS_FILES[what](map(as_outcome, standing_tests()))
