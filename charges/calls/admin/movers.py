"""On a check's page: the securities that have moved the marks since the last cycle, and the calls that they caused."""

from functools import lru_cache

import polars as pl
from django.db.models import Count, Sum

from charges.calls.models import NOTHING
from charges.engine.inputs import CHECK
from charges.runs.explain.movers import between, by_security, cycle_before
from charges.runs.models import Run
from margin_admin.governance.models import User
from margin_admin.pages.blocks import Col, Facts, Link, Page, Table, money, number, percent
from margin_admin.pages.links import list_url, security_link
from margin_admin.pages.sections import section

_SHOWN = 10


@lru_cache(maxsize=16)  # it values the whole book twice, which is too slow for every visit to the page
def _ranked(cycle: Run, check: Run, contents: str) -> pl.DataFrame:
    """Returns the securities by what was lost on them. `contents` keys the cache, to which a run is only an id."""
    movers = by_security(between(cycle, check))
    return movers.filter(pl.col("lost") > 0).sort("lost", "security", descending=[True, False])


@section(Run)
def _add_movers(user: User, run: Run, page: Page) -> None:
    cycle = cycle_before(run) if run.kind == CHECK and run.has_results else None
    if not cycle:
        return
    ranked = _ranked(cycle, run, cycle.manifest + run.manifest)
    sums = run.calls.values_list("security").annotate(Count("pk"), Sum("called")).order_by()
    caused = {security: (count, called) for security, count, called in sums}
    rows = []
    largest = ranked.head(_SHOWN).select("security", "price", "price_now", "move", "losers", "lost")
    for security, *figures in largest.iter_rows():
        count, called = caused.get(security, (0, NOTHING))
        calls = Link(count, list_url("calls_call", run=run.pk, security=security)) if count else 0
        rows.append([security_link(security), *figures, calls, called])
    columns: list[str | Col] = [
        "Security",
        number("Price at the cycle"),
        number("Price at the check"),
        percent("Change"),
        number("Portfolios that lost"),
        money("What they lost"),
        number("Calls that it caused"),
        money("Called"),
    ]
    note = f"Since the cycle of {cycle.as_of.label}, and before any gains on other positions."
    table = Table("What moved most", columns, rows, "No position has lost since the last cycle.", note)
    after_the_details = next(place for place, block in enumerate(page.blocks, 1) if isinstance(block, Facts))
    page.blocks.insert(after_the_details, table)
