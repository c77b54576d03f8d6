"""The parameter versions and the files that a run used."""

from typing import Any

from charges.engine.charge import Component
from charges.feeds.models import StoredPart
from charges.runs.models import Run
from charges.runs.store.manifest import read_manifest
from margin_admin.pages.blocks import Block, Col, Link, Table, number
from margin_admin.pages.links import record_url, staff_url
from margin_admin.words import label_of
from parameters.blocks import source_of
from parameters.schedules.display import entries

_MOST_FILES = 6  # of one feed, in a component's workings


def sources_table(run: Run, component: Component | None, for_staff: bool) -> list[Block]:
    """Of one component, or of the whole run."""
    manifest = read_manifest(run.manifest)
    stored = [version for version in manifest.in_force.versions if version.id]
    versions = [version for version in stored if not component or version.values.key in component.schedules]
    rows: list[list[Any]] = []
    for version in versions:
        if not for_staff:
            rows += [
                [version.values.title, e.label, e.text]
                for e in entries(version.values, True)
                if not isinstance(e.value, tuple) and ":" not in e.label
            ]
            continue
        kinds = sorted({source_of(entry, run.division, version.values) for entry in entries(version.values)})
        rows.append(
            [
                Link(version.values.title, record_url("parameters_scheduleversion", version.id)),
                version.effective or "Opening values",
                "; ".join(kinds),
            ]
        )
    if not for_staff:
        return [Table("Published parameters", ["Schedule", "Parameter", number("Value")], rows)] if rows else []
    parts = StoredPart.objects.filter(pk__range=(min(manifest.parts, default=0), manifest.last_part)).order_by(
        "feed", "-last", "-id"
    )
    opened, shown = set(manifest.parts), dict[str, int]()
    files = []
    for part in parts.filter(feed__in=component.feeds) if component else parts:
        if part.pk in opened and (not component or part.feed != "positions" or part.feed not in shown):
            shown[part.feed] = shown.get(part.feed, 0) + 1
            if not component or shown[part.feed] <= _MOST_FILES:
                delivery = Link(f"Delivery {part.delivery_id}", record_url("feeds_delivery", part.delivery_id))
                files.append([label_of(part.feed), part.first, part.last, part.rows, delivery, part.digest[:12]])
    columns: list[str | Col] = ["Feed", "From", "To", number("Rows"), "Came in", "SHA-256 begins"]
    more = Link("All that this run used", staff_url("run_inputs", run.pk)) if component else None
    return [
        *([Table("Parameter versions", ["Schedule", "In force from", "Its values are"], rows)] if rows else []),
        Table(
            "Input files",
            columns,
            files,
            "It rests on other components and on earlier runs.",
            f"Computed by version {manifest.program}.",
            more=more,
            paged=not component,
        ),
    ]
