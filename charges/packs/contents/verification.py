"""`verify`, run for a pack."""

from collections import Counter
from collections.abc import Callable

from charges.desk import verify
from charges.desk.verify import Piece
from charges.packs.contents.section import File, Scope, Section
from charges.packs.output.archive import Archive
from margin_admin.governance import audit
from margin_admin.units import show
from margin_admin.words import counted

_PATH = "verify.txt"


def pieces_of(scope: Scope) -> list[Piece]:
    """The span's runs and deliveries, and the whole audit trail: roles rest on its start, and the head on its end."""
    of_the_span = [piece for piece in verify.pieces(scope.head, scope.first, scope.last) if piece.kind != "events"]
    return [*verify.event_pieces(1, scope.head.sequence), *of_the_span]


def write(archive: Archive, scope: Scope, section: Section, pieces: list[Piece], begin: Callable[[], None]) -> None:
    """Checks each piece, having called `begin`, and adds the result."""
    verify.forget_cached_files()
    archive.problems += audit.head_mismatches(scope.head)
    predated = Counter[str]()
    for piece in pieces:
        begin()
        with archive.noting(f"The check of {_in_words(piece)} could not be finished"):
            found = verify.check(piece)
            archive.problems += found.problems
            predated.update(found.predated)
    archive.problems = list(dict.fromkeys(archive.problems))
    problems = len(archive.problems)
    runs = sum(len(piece.keys) for piece in pieces if piece.kind == "runs")
    events = sum(piece.keys[1] - piece.keys[0] + 1 for piece in pieces if piece.kind == "events")
    checked = f"{counted(events, 'audit event')} checked, and {counted(runs, 'run')} computed again"
    lines = [
        f"FAILED, with {counted(problems, 'problem')}." if problems else "All is well.",
        f"From {scope.first} to {scope.last}, as of {show(scope.begun_at)}: {checked}.",
        f"Head of the audit trail, to be kept elsewhere: {scope.head}",
        f"To show later that the trail still contains it: margin-admin verify --head {scope.head}",
        *(
            f"{count:,} of these runs predate a correction, and were recomputed without it: {words}"
            for words, count in predated.items()
        ),
        *(f"error: {problem}" for problem in archive.problems),
    ]
    archive.add(_PATH, "".join(f"{line}\n" for line in lines).encode())
    holds = f"The result of verify, with the head of the audit trail: {checked}."
    chosen = (
        "The whole audit trail, the parameters, the reference data and all evidence; the span's runs and deliveries."
    )
    section.files.append(File(_PATH, holds, chosen))
    section.count("Problems that verify found", problems, is_doubtful=True)
    for words, count in predated.items():
        section.count("Runs that predate a correction", count, words, is_doubtful=True)


def _in_words(piece: Piece) -> str:
    if piece.keys:
        return f"{piece.kind} {piece.keys[0]} to {piece.keys[-1]}"
    return "the parameters, the reference data and the evidence"
