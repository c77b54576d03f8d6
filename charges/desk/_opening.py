"""A desk's parameters before its first run: an edition and a file on top of it, each kept when the other comes."""

from charges.feeds._edition import edition_alone, edition_of, under_edition
from charges.feeds._originals import original
from charges.feeds.models import Delivery
from charges.feeds.sources import Source
from charges.runs.models import Run
from margin_admin.errors import Refusal


def has_figures() -> bool:
    """A first run that failed leaves the parameters open, since they may be why it failed."""
    return Run.objects.exclude(status=Run.Status.FAILED).exists()


def stored_parameters() -> Source | None:
    """The parameters file that was stored last."""
    stored = Delivery.objects.filter(status=Delivery.Status.STORED, names__icontains=".toml")
    for delivery in stored.order_by("-sequence").only("files"):
        for file in delivery.files:
            if file["name"].lower().endswith(".toml"):
                return original(file)
    return None


def with_stored_choices(sources: list[Source]) -> list[Source]:
    given = next((source for source in sources if source.is_parameters), None)
    stored = stored_parameters() if given else None
    if not given or not stored:
        return sources
    try:
        edition = edition_of(given)
    except Refusal:
        return sources  # the check of the whole delivery names this fault with the rest
    if not edition:
        return under_edition(sources, edition_of(stored))[0]
    if given == edition_alone(edition):
        tables = [source for source in sources if source is not given]
        return under_edition([*tables, stored], edition)[0]
    return sources
