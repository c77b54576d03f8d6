"""The `margin-admin` command. Each command's code is imported only when it is chosen, so that --help is instant."""

import argparse
import os
import sys
from importlib import import_module
from pathlib import Path

from margin_admin import __version__
from margin_admin.clock import AsOf
from margin_admin.editions import DEFAULT_EDITION, EDITIONS
from margin_admin.errors import Refusal
from margin_admin.governance.users import system_user


def _as_of(text: str) -> AsOf:
    try:
        return AsOf.parse(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _port(text: str) -> int:
    if not text.isdigit() or not 0 < int(text) < 65536:
        raise argparse.ArgumentTypeError(f"{text!r} is not a port: give a number from 1 to 65535.")
    return int(text)


def _count(text: str) -> int:
    if not (text.isascii() and text.isdigit()) or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a count: give a whole number from 1.")
    return int(text)


def build_parser() -> tuple[argparse.ArgumentParser, list[str]]:
    """Returns the parser, and the names of our own commands."""
    parser = argparse.ArgumentParser(
        "margin-admin",
        description="Clearing-house margin under the rules that FICC and NSCC filed with the SEC.",
        epilog="Django's own commands, such as migrate, check and changepassword, work too.",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)

    def command(name: str, code: str, help: str, store: bool = True) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=help, description=help.capitalize() + ".")
        sub.set_defaults(code=code, store=store, mends=True, makes=True)
        return sub

    def reads_files(sub: argparse.ArgumentParser) -> None:
        sub.add_argument(
            "--date", "--as-of", type=_as_of, metavar="T", help="the date or time, for a file that has none"
        )
        sub.add_argument("--fund", metavar="TICKER", help="the fund, for a holdings file that does not name it")
        sub.add_argument(
            "--decimal", choices=["point", "comma"], help="the decimal mark, where a file does not prove it"
        )
        for flag, form, meaning in (
            ("--ignore", "COLUMN", "an extra column that changes nothing"),
            ("--only", "COLUMN=VALUE", "take only the rows with this value"),
            ("--column", "OURS=THEIRS", "read the file's column THEIRS as OURS"),
        ):
            sub.add_argument(flag, action="append", default=[], metavar=form, help=f"{meaning}; may be repeated")
        sub.add_argument(
            "--edition",
            type=int,
            choices=EDITIONS,
            help=f"the parameters beneath the book's own; default: its file's, the store's, or {DEFAULT_EDITION}",
        )

    def reads_a_book(sub: argparse.ArgumentParser) -> None:
        sub.add_argument("book", type=Path, metavar="BOOK", help="a folder of feed files")
        sub.add_argument("--parameters", type=Path, metavar="FILE", help="in place of the book's parameters.toml")
        sub.add_argument("--out", type=Path, default=Path("results"), metavar="DIR", help="default: results")
        reads_files(sub)

    sub = command("calculate", "charges.commands.calculate", "compute a book from its files, with no database", False)
    reads_a_book(sub)

    sub = command("stress", "charges.commands.stress", "stress test a book's last closes, with no database", False)
    reads_a_book(sub)

    sub = command("import", "charges.commands.deliver", "store books or files, all or nothing")
    sub.add_argument("paths", type=Path, nargs="+", metavar="PATH")
    sub.add_argument("--dry-run", action="store_true", help="check and report, but store nothing")
    sub.add_argument("--feed", help="the feed, for a file whose name and columns do not say")
    reads_files(sub)

    sub = command("run", "charges.commands.run", "run what the stored book calls for and is not yet run, and wait")
    sub.add_argument("--division", type=str.upper, choices=["GSD", "MBSD", "NSCC"])
    sub.add_argument("--as-of", type=_as_of, metavar="T", help="stop after the run of this date (its close) or time")

    sub = command("export", "charges.commands.export", "write the stored results, as calculate writes them")
    sub.add_argument("what", choices=["charges", "requirements", "collateral", "stress", "cover"])
    sub.add_argument("--out", type=Path, metavar="FILE", help="default: standard output")

    sub = command(
        "study", "charges.commands.study", "replay a book before and after a proposal, with no database", False
    )
    reads_a_book(sub)
    sub.add_argument("--proposal", type=Path, required=True, metavar="FILE", help="a parameters file with the change")
    sub.add_argument("--member", metavar="CODE", help="write only this member's part")

    sub = command(
        "verify", "charges.commands.verify", "check the audit trail and stored files, and recompute stored runs"
    )
    sub.set_defaults(mends=False, makes=False)  # it reports a missing trigger, and a new store proves nothing
    sub.add_argument(
        "--head", metavar="HASH", help="a head printed earlier and kept elsewhere, which the chain must still contain"
    )
    sub.add_argument("--from", dest="first", type=_as_of, metavar="DATE", help="only from this day")
    sub.add_argument("--to", dest="last", type=_as_of, metavar="DATE", help="only up to this day")
    sub.add_argument("--sample", type=_count, default=0, metavar="N", help="also N runs from outside those days")
    sub.add_argument("--workers", type=_count, default=1, metavar="N", help="processes to share the work; default: 1")
    sub.add_argument("--resume", type=Path, metavar="FILE", help="keep progress here, and go on from what it holds")

    sub = command("pack", "charges.commands.pack", "make an examiner's pack: the records of some days, as one zip")
    sub.add_argument("--from", dest="first", type=_as_of, metavar="DATE", required=True, help="from this day")
    sub.add_argument("--to", dest="last", type=_as_of, metavar="DATE", required=True, help="up to this day")
    sub.add_argument("--out", type=Path, default=Path(), metavar="PATH", help="a new file, or a folder; default: here")

    sub = command("archive", "charges.commands.archive", "drop old runs' charge rows, which their files still hold")
    sub.add_argument("--from", dest="first", type=_as_of, metavar="DATE", help="only from this day")
    sub.add_argument("--to", dest="last", type=_as_of, metavar="DATE", required=True, help="up to this day")
    sub.add_argument("--restore", action="store_true", help="put the rows back")

    for name, code, help, store in (
        ("serve", "margin_admin.embedded.serve", "start the web server, a worker and the scheduler on 127.0.0.1", True),
        ("demo", "charges.commands.demo", "serve a made-up clearing house, kept apart from real data", False),
    ):
        sub = command(name, code, help, store)
        sub.add_argument("--port", type=_port, default=8000, metavar="N", help="default: 8000")

    sub = command("user", "margin_admin.commands.user", "add a user, or change one's role or password")
    sub.add_argument("name", metavar="NAME")
    sub.add_argument("--role", help="viewer, analyst, approver, senior_approver, administrator, feed, treasury, member")
    sub.add_argument("--member", metavar="CODE", help="the member that a user of the member role belongs to")
    sub.add_argument("--email")
    sub.add_argument(
        "--password-stdin", action="store_true", help="read the password; otherwise a new user is given one"
    )
    sub.add_argument(
        "--allow-password",
        action=argparse.BooleanOptionalAction,
        help="exempt one of the staff from single sign-on, or take that back",
    )
    sub.add_argument("--confirm", action="store_true", help="confirm a user whose address one administrator chose")
    sub.add_argument("--reinstate", action="store_true", help="end a user's suspension")

    sub = command("token", "margin_admin.commands.token", "issue an API token for a user, and print it once")
    sub.add_argument("name", metavar="NAME")
    sub.add_argument("--days", type=int, default=90, help="until it expires; default: 90")

    sub = command(
        "webhook", "margin_admin.commands.webhook", "post a user's events to a URL, and print its secret once"
    )
    sub.add_argument("user", metavar="USER", help="it gets the events that this user may see")
    sub.add_argument("url", metavar="URL", help="its host must be in MARGIN_ADMIN_WEBHOOK_HOSTS")
    instead = sub.add_mutually_exclusive_group()
    instead.add_argument("--rotate", action="store_true", help="print a new secret; the former signs too for 24 hours")
    instead.add_argument("--remove", action="store_true", help="send nothing more to it")

    sub = command("backup", "margin_admin.commands.backup", "copy the embedded store, even while it is served", False)
    sub.add_argument("file", type=Path, metavar="FILE")

    sub = command("restore", "margin_admin.commands.restore", "unpack a backup into an empty MARGIN_ADMIN_HOME", False)
    sub.add_argument("file", type=Path, metavar="FILE")

    sub = command("restored", "margin_admin.commands.restored", "record a restore that other tools have made", False)
    sub.add_argument("--from", dest="source", default="", metavar="TEXT", help="which backup, for the audit trail")

    sub = command("mend", "charges.commands.mend", "find the damaged or missing stored files, and make them again")
    sub.set_defaults(makes=False)
    sub.add_argument("paths", type=Path, nargs="*", metavar="PATH", help="backups, files or folders that have copies")
    return parser, list(commands.choices)


def main(arguments: list[str] | None = None) -> int:
    """Runs one command, ours or Django's, and returns its exit code."""
    if arguments is None:
        arguments = sys.argv[1:]
    if arguments[:1] == ["demo"]:  # its history is made up, and is nobody's doing
        return _run(arguments)
    with system_user.named():
        return _run(arguments)


def _run(arguments: list[str]) -> int:
    os.environ.setdefault("DJANGO_SETTINGS_MODULE", "margin_admin.settings")
    parser, names = build_parser()
    try:
        if arguments and arguments[0] not in names and not arguments[0].startswith("-"):
            from margin_admin.storage.opening import django_command

            if django_command(arguments):
                return 0
        options = parser.parse_args(arguments or ["--help"])
        if options.store:
            from margin_admin.storage.opening import opened

            with opened(options.mends, options.makes):
                return import_module(options.code).main(options) or 0
        return import_module(options.code).main(options) or 0
    except Refusal as refusal:
        print(*(f"error: {fault}" for fault in refusal.faults), sep="\n", file=sys.stderr)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # the reader has had enough
        return 0
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        print(f"error: {where}{error.strerror or error}.", file=sys.stderr)
    except KeyboardInterrupt:
        return 130
    return 2
