"""The record of every exposure that met the first two Parameter Breaks and was not called in full."""

from typing import Any

from django.db.models import Sum

from charges.calls.models import Call, Uncalled
from charges.engine.inputs import PORTFOLIO, Outcome
from charges.runs.models import Run
from margin_admin.storage import bulk
from margin_admin.units import Unit, cents, dollars, show


def record_uncalled(run: Run, outcome: Outcome) -> None:
    """Stores each such exposure of a check, with the reason why it was not called."""
    on_record = outcome.tables["terms"].filter("on_record")
    rows = on_record.join(outcome.tables["charges"], on=PORTFOLIO, maintain_order="left")
    if run.notifies:
        called = rows["intraday_mtm"].to_list()
    else:
        sent = _sent(run)
        charged = rows.select(*PORTFOLIO, "intraday_mtm").iter_rows()
        called = [min(amount, sent.get((account, participant), 0)) for account, participant, amount in charged]
    entries = [
        Uncalled(
            run=run,
            account_id=row["account"],
            participant=row["participant"],
            exposure=dollars(row["mtm_exposure"]),
            called=dollars(amount),
            reason=_reason(row, amount),
        )
        for row, amount in zip(rows.iter_rows(named=True), called, strict=True)
        if amount < row["mtm_exposure"]
    ]
    bulk.insert(entries)


def _sent(run: Run) -> dict[tuple[str, str], int]:
    """Returns the cents that this check called of each portfolio when it first ran, if that was in time."""
    calls = Call.objects.filter(division=run.division, as_of=run.as_of, component="intraday_mtm")
    sums = calls.exclude(status=Call.Status.HISTORICAL).values_list("account", "participant").annotate(Sum("called"))
    return {(account, participant): cents(amount) for account, participant, amount in sums.order_by()}


def _reason(row: dict[str, Any], called: int) -> str:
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
    if called < row["intraday_mtm"]:
        reasons.append("The check was run too late to notify anyone.")
    return " ".join(reasons)
