"""The record of every exposure that met the first two Parameter Breaks and was not called in full."""

from typing import Any

from charges.calls.models import Uncalled
from charges.engine.inputs import PORTFOLIO, Outcome
from charges.runs.models import Run
from margin_admin.units import Unit, dollars, show


def record_uncalled(run: Run, outcome: Outcome) -> None:
    rows = (
        outcome.tables["terms"].filter("on_record").join(outcome.tables["charges"], on=PORTFOLIO, maintain_order="left")
    )
    entries = [
        Uncalled(
            run=run,
            account_id=row["account"],
            participant=row["participant"],
            exposure=dollars(row["mtm_exposure"]),
            called=dollars(row["intraday_mtm"] * run.notifies),
            reason=_reason(row, run),
        )
        for row in rows.iter_rows(named=True)
        if row["intraday_mtm"] < row["mtm_exposure"] or not run.notifies
    ]
    Uncalled.objects.bulk_create(entries, batch_size=1000)


def _reason(row: dict[str, Any], run: Run) -> str:
    reasons = []
    if row["measured_only"]:
        reasons.append("The method in force measures exposure and charges nothing.")
    if not row["third_break"]:
        coverage = show(row["backtest_coverage"], Unit.FRACTION)
        reasons.append(
            f"The third Parameter Break did not hold: {row['trading_days']} trading days and coverage of {coverage}."
        )
    if row["relief"]:
        reasons.append(f"Approved relief of {show(row['relief'], Unit.DOLLARS)} was in force.")
    if row["intraday_mtm"] and not run.notifies:
        reasons.append("The check was run too late to notify anyone.")
    return " ".join(reasons)
