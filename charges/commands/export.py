import sys
from argparse import Namespace

from charges.runs.models import current
from charges.runs.result_files import RESULT_FILES
from charges.runs.results import outcomes_of
from margin_admin.console import warn, write_files


def main(options: Namespace) -> None:
    content = RESULT_FILES[options.what](outcomes_of(current()))
    if marked := current().exclude(rerun_because="").count():
        warn(f"{marked:,} of these runs are marked for rerun. `margin-admin run` brings them up to date.")
    if options.out and (options.out.is_file() or not options.out.exists()):
        write_files(options.out.parent, {options.out.name: content})
    elif options.out:
        (options.out / f"{options.what}.csv" if options.out.is_dir() else options.out).write_bytes(content)
    else:
        sys.stdout.buffer.write(content)
