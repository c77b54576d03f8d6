"""The dollars that each waiver has taken off: stored with each cycle, and read by the register and the portal."""

import polars as pl
from django.db.models import QuerySet

from charges.calls.models import CycleWaiver, Waived
from charges.engine.addons.waived import waived_in
from charges.engine.inputs import Outcome
from charges.runs.models import Run
from margin_admin.changes.writing import note
from margin_admin.storage import bulk

_KEYS = {"version": pl.Int64, "waiver_id": pl.Int64}


def record_waived(run: Run, outcome: Outcome) -> None:
    """Stores what each waiver took off each account in this cycle."""
    rows = waived_in(outcome)
    if rows.is_empty():
        return
    held = CycleWaiver.objects.filter(version__in=rows["version"].unique().to_list())
    waivers = pl.DataFrame(list(held.values_list("version", "pk")), _KEYS, orient="row")
    sums = rows.join(waivers, on="version").group_by("waiver_id", account_id="account").agg(pl.col("amount").sum())
    note("waiver", waivers["waiver_id"])
    bulk.insert_frame(Waived, sums.sort("waiver_id", "account_id").with_columns(run_id=run.pk))


def standing() -> QuerySet[Waived]:
    """What was waived in the runs whose figures stand."""
    return Waived.objects.filter(run__status=Run.Status.SUCCEEDED)
