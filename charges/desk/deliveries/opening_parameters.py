"""A desk's parameters before its first run: an edition and a file on top of it, each kept when the other comes."""

import datetime as dt

from charges.feeds.models import Delivery
from charges.feeds.readers.edition import edition_of, states_values, under_edition
from charges.feeds.sources import Source, names_parameters
from charges.feeds.store.originals import original
from charges.runs.models import Run
from margin_admin.errors import Fault, Refusal, listed, refuse_if
from parameters import changes, versions
from parameters.schedules.base import Declaration
from parameters.schedules.rules.declarations import Waiver
from parameters.schedules.timeline import Timeline, Version


def has_figures() -> bool:
    """Whether any run exists that has not failed. Until then the parameters are open: they may be why it failed."""
    return Run.objects.exclude(status=Run.Status.FAILED).exists()


def _stored_parameters() -> Source | None:
    """The parameters file that was stored last."""
    stored = Delivery.objects.exclude(sequence=None).filter(names__icontains=".toml")
    for delivery in stored.order_by("-sequence").only("files"):
        for file in delivery.files:
            if names_parameters(file["name"]):
                return original(file)
    return None


def chosen_edition() -> int:
    """The edition that the last parameters file named, or else the one that the store was made on."""
    stored = _stored_parameters()
    return (stored and edition_of(stored)) or versions.opening_edition()


def with_stored_choices(sources: list[Source]) -> tuple[list[Source], list[str]]:
    """The sources with the desk's earlier edition or values added, and a note of what was added."""
    given = next((source for source in sources if source.is_parameters), None)
    stored = _stored_parameters() if given else None
    if not given or not stored:
        return sources, []
    try:
        edition = edition_of(given)
        has_own_values = states_values(given)
    except Refusal:
        return sources, []  # the check of the whole delivery names this fault with the rest
    if not edition and (chosen := edition_of(stored)):
        note = f"{given.name} names no edition, so it goes on top of edition {chosen}, which this desk has chosen."
        return under_edition(sources, chosen)[0], [note]
    if edition and not has_own_values and states_values(stored):
        tables = [source for source in sources if source is not given]
        note = f"The values of {stored.name}, stored earlier, stay on top of edition {edition}."
        return under_edition([*tables, stored], edition)[0], [note]
    return sources, []


def on_the_opening_edition(sources: list[Source]) -> list[Source]:
    """The sources as they are to be read: a parameters file that still has no edition goes on the store's own."""
    given = next((source for source in sources if source.is_parameters), None)
    try:
        if not given or edition_of(given):
            return sources
        return under_edition(sources, versions.opening_edition())[0]
    except Refusal:
        return sources  # the check of the whole delivery names this fault with the rest


def notes_on_approved_versions() -> list[str]:
    """A note naming the approved versions that a parameters file cannot change, if there are any."""
    approved = versions.standing(origin=versions.Origin.APPROVED)
    whole = [stored for stored in approved if not issubclass(stored.definition, Declaration)]
    if not whole:
        return []
    return [f"These approved versions keep all of their own values, whatever this file says: {listed(whole)}."]


def refuse_waivers(wanted: Timeline, source: Source) -> None:
    """Refuses a parameters file with a waiver that the desk has not approved, even before the first run."""
    problem = "A desk takes no waiver from a file, since each needs a finding and a senior approver."
    remedy = "Deliver the file without it, and ask for it from the waiver register."
    divisions = {version.division for version in versions.not_stored(wanted) if isinstance(version.values, Waiver)}
    places = [f"{division.lower()}.{Waiver.key}" for division in sorted(divisions)]
    refuse_if(Fault(problem, source.name, column=place, remedy=remedy) for place in places)


def refuse_a_change(wanted: Timeline, source: Source) -> None:
    """Refuses a parameters file that does more than repeat what the desk has. For use once a run exists."""
    changed = versions.not_stored(wanted)
    remedy = "Propose the change under Parameters, and deliver the other files without this one."
    if edition := edition_of(source):
        if edition != chosen_edition():
            changed += [stored.version for stored in versions.not_in(wanted)]
        changed = [version for version in changed if not _has_since_been_approved(version, wanted)]
        remedy = "Adopt the edition or propose the change under Parameters, and deliver the other files by themselves."
    if changed:
        names = ", ".join(dict.fromkeys(f"{version.division.lower()}.{version.values.key}" for version in changed))
        problem = f"It changes {names}, and once a run exists a parameter changes only with approval."
        raise Refusal(Fault(problem, source.name, remedy=remedy))


def _has_since_been_approved(version: Version, wanted: Timeline) -> bool:
    """Whether what the file wants of this version's schedule from the start is what was last approved."""
    latest = changes.base_of(version.division, type(version.values))
    if not latest or version.effective or latest.origin != versions.Origin.APPROVED:
        return False
    return latest.version.values == wanted.on(version.division, dt.date.min)[type(version.values)]
