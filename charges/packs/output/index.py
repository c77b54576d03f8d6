"""The pack's first page: whether the records are sound, what an examiner would ask about, and every file."""

from collections.abc import Sequence

from django.utils.text import slugify

from charges.packs.contents.section import Count, File, Scope, Section
from charges.packs.models import Pack
from charges.packs.output.archive import CHECKSUMS, Archive
from charges.packs.output.offline import INDEX, Within
from margin_admin import __version__
from margin_admin.clock import now
from margin_admin.pages.blocks import BAD, GOOD, WARN, Badge, Block, Col, Facts, Note, Table, number
from margin_admin.tables.write import Sheet
from margin_admin.units import show
from margin_admin.words import counted

MOST_PROBLEMS = 10
_PROBLEMS = "problems.csv"


def write(archive: Archive, scope: Scope, pack: Pack, sections: Sequence[Section]) -> None:
    """Adds the problems, the index and the checksums. Nothing can be added after them."""
    problems = archive.add_csv(_PROBLEMS, Sheet("", ["Problem"], ([each] for each in archive.problems)))
    checking = [
        File(_PROBLEMS, "All that verify found wrong, and all that could not be put in this pack.", "", problems),
        File(CHECKSUMS, f"The SHA-256 of every other file. In this folder, run: sha256sum --check {CHECKSUMS}", ""),
    ]
    blocks: list[Block] = [soundness_note(archive.problems[:MOST_PROBLEMS], problems)]
    if not scope.has_ended:
        blocks.append(
            Note([f"The span had not ended, so more may follow. The pack was begun at {show(scope.begun_at)}."], WARN)
        )
    blocks += [_summary(sections), _about(scope, pack)]
    for section in sections:
        blocks += [_files_table(section.title, section.files), *section.blocks]
    blocks.append(_files_table("Checking this pack", checking))
    archive.add_page(INDEX, str(pack), blocks)
    archive.add_checksums()


def soundness_note(shown: Sequence[str], count: int) -> Note:
    """Says that the records verified; or, in red, the first of the problems."""
    if not count:
        lines = ["The audit trail is intact, the span's runs recompute to the cent, and no file is changed or missing."]
        return Note(lines, GOOD, "The records verify")
    rest = [f"{_PROBLEMS} has all {count:,}."] if count > len(shown) else []
    return Note(
        [*shown, *rest], BAD, f"The records do not verify, or the pack is incomplete: {counted(count, 'problem')}"
    )


def count_cell(count: int, needs_explaining: bool) -> Badge | str:
    """A count, marked if the house should expect to be asked about it."""
    return Badge(f"{count:,}", WARN) if needs_explaining else f"{count:,}"


def counts_of(sections: Sequence[Section]) -> list[tuple[Section, Count]]:
    """The lines of the summary, with those that need explaining first."""
    counts = [(section, each) for section in sections for each in section.counts]
    return sorted(counts, key=lambda pair: not pair[1].needs_explaining)


def _summary(sections: Sequence[Section]) -> Table:
    rows = []
    for section, each in counts_of(sections):
        where = Within(section.title, f"#{slugify(section.title)}")
        rows.append([each.subject, count_cell(each.count, each.needs_explaining), each.remark, where])
    columns: list[str | Col] = ["Subject", number("Count"), "Detail", "See"]
    return Table(
        "What an examiner would ask about", columns, rows, note="What may need explaining is marked, and is first."
    )


def _about(scope: Scope, pack: Pack) -> Facts:
    rows = [
        ("From", f"{scope.first}, 00:00 in New York"),
        ("To", f"The end of {scope.last}"),
        ("Asked for by", pack.requested_by),
        ("Records read from", scope.begun_at),
        ("Until", now()),
        ("Made by", f"Margin Admin {__version__}"),
        ("Head of the audit trail", str(scope.head)),
    ]
    return Facts("This pack", rows)


def _files_table(title: str, files: Sequence[File]) -> Table:
    rows = [[Within(each.path, each.path), each.rows, each.holds, each.chosen or None] for each in files]
    columns: list[str | Col] = ["File", number("Rows"), "What it holds", "How it was chosen"]
    return Table(title, columns, rows, "It could not be written. See the problems above.", anchor=slugify(title))
