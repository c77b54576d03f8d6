"""What a member sees of a stress test: its own portfolios' losses, and nothing else."""

from typing import Any

import polars as pl
from django.http import HttpRequest, HttpResponse

from charges.engine.inputs import PORTFOLIO
from charges.stress import results
from charges.stress.models import StressTest
from margin_admin.api.access import visible_to
from margin_admin.governance.models import User
from margin_admin.pages.blocks import Col, Page, Table, money
from margin_admin.pages.forms import user_of
from margin_admin.pages.output.response import respond
from margin_admin.units import dollars
from members.models import Account
from members.terms import portfolio_name

_NOTE = "What each portfolio would lose in each extreme market, before its margin. A negative loss is a gain."


def losses_for(user: User, test: StressTest) -> pl.DataFrame:
    """The loss of each portfolio that the user may see, in each scenario, the largest first."""
    accounts = list(visible_to(user, Account.objects.all(), "member").values_list("pk", flat=True))
    own = results.table(test, "losses").filter(pl.col("account").is_in(accounts))
    return own.sort(-pl.col("loss"), "scenario", *PORTFOLIO)


def own_losses(request: HttpRequest) -> HttpResponse:
    """The portal's page of a member's losses in each division's latest test."""
    rows: list[Any] = [
        [portfolio_name(account, participant), scenario, str(test.run), dollars(loss)]
        for test in results.latest_tests()
        for scenario, account, participant, loss in losses_for(user_of(request), test).iter_rows()
    ]
    rows.sort(key=lambda row: -row[-1])
    columns: list[str | Col] = ["Portfolio", "Scenario", "Close", money("Loss")]
    note = f"{_NOTE} A stress test never changes your margin."
    table = Table("", columns, rows, "None of your portfolios has been tested.", note, paged=True)
    return respond(request, Page("Stress losses", [table], exportable=True))
