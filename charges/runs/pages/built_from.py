"""The table of what a run was built from."""

from typing import Any

from charges.feeds.models import Delivery
from charges.runs.models import Run
from charges.runs.store.built_from import CONTROL, NOT_PROVED, OWN_TOTAL, PARTLY, Input, built_from
from margin_admin.pages.blocks import BAD, GOOD, PLAIN, WARN, Badge, Block, Col, Link, Note, Table, number
from margin_admin.pages.links import record_url, staff_url
from margin_admin.storage.files import StoreError
from margin_admin.words import label_of

_MOST_LINKS = 4
PROOF_BADGES = {
    CONTROL: Badge("Proved by a control", GOOD),
    OWN_TOTAL: Badge("The file's own total agreed", GOOD),
    PARTLY: Badge("Proved in part", WARN),
    NOT_PROVED: Badge("Not proved", PLAIN),
}


def built_from_block(run: Run) -> Block:
    """Returns each feed's time, rows and deliveries, and whether a control proved it."""
    try:
        inputs = built_from(run)
    except StoreError as error:  # the run's figures are worth showing even so
        return Note([f"{error}."], BAD, "What it was built from cannot be shown")
    shown = {delivery for each in inputs for delivery in each.deliveries[:_MOST_LINKS]}
    withdrawn = set(
        Delivery.objects.filter(pk__in=shown, status=Delivery.Status.WITHDRAWN).values_list("pk", flat=True)
    )
    rows = [
        [label_of(each.feed), _times(each), each.rows, _deliveries(each, withdrawn), _evidence(each)] for each in inputs
    ]
    columns: list[str | Col] = ["Feed", "As of", number("Rows"), "Came in", "Evidence that it is whole"]
    note = "As the book stood when the run was computed. Only the feeds that carry money have controls."
    more = Link("Every file that it read", staff_url("run_inputs", run.pk))
    return Table("Built from", columns, rows, note=note, more=more)


def _times(each: Input) -> str:
    times = each.last.label if each.first == each.last else f"{each.first.label} to {each.last.label}"
    return f"{times}, and an earlier history that is not counted here" if each.has_earlier else times


def _deliveries(each: Input, withdrawn: set[int]) -> list[Any]:
    links: list[Any] = [_link(key, " (withdrawn since)" * (key in withdrawn)) for key in each.deliveries[:_MOST_LINKS]]
    if each.has_earlier or len(each.deliveries) > _MOST_LINKS:
        links.append("and earlier ones")
    return links


def _link(delivery: int, remark: str = "") -> Link:
    return Link(f"Delivery {delivery}{remark}", record_url("feeds_delivery", delivery))


def _evidence(each: Input) -> list[Any]:
    if not each.proof:
        return []
    cell: list[Any] = [PROOF_BADGES[each.proof]]
    if each.judged < each.rows:
        cell.append(f"For {each.last.day}.")
    if each.proof == PARTLY or (each.proof == OWN_TOTAL and each.by_control):
        rest = each.judged - each.by_control - each.by_own_total
        shares = {"by a control": each.by_control, "by a file's own total": each.by_own_total, "not proved": rest}
        cell.append(f"Rows: {', '.join(f'{rows:,} {how}' for how, rows in shares.items() if rows)}.")
    if each.proved_since:
        cell.append(
            Link(f"Proved since, by delivery {each.proved_since}", record_url("feeds_delivery", each.proved_since))
        )
    return cell
