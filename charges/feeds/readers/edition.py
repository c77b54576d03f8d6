"""An edition that is chosen beside a book's files, rather than inside its parameters file."""

from dataclasses import replace

from charges.feeds.sources import Hints, Source
from parameters.schedules.files import edition_in, read_changes


def edition_of(source: Source) -> int | None:
    """Returns the edition that was chosen for a parameters file, or else the one that it names."""
    return source.hints.edition or edition_in(source.content, source.name)


def states_values(source: Source) -> bool:
    """Tells whether a parameters file gives any value of its own, beyond naming an edition."""
    return any(change.file == source.name for change in read_changes(source.content, source.name))


def edition_alone(edition: int) -> Source:
    """Returns a parameters file that only names this edition."""
    return Source("parameters.toml", f"edition = {edition}\n".encode(), Hints(edition=edition))


def under_edition(sources: list[Source], edition: int | None) -> tuple[list[Source], list[str]]:
    """Returns the sources with that edition beneath their own parameters, and a note if it replaces one they name."""
    if not edition:
        return sources, []
    tables = [source for source in sources if not source.is_parameters]
    chosen = []
    notes = []
    for source in sources:
        if not source.is_parameters:
            continue
        named = edition_in(source.content, source.name)
        if named and named != edition:
            notes.append(f"Edition {edition} is used in place of edition {named}, which {source.name} names.")
        chosen.append(replace(source, hints=replace(source.hints, edition=edition)))
    return tables + (chosen or [edition_alone(edition)]), notes
