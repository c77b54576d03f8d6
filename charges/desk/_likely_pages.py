"""The pages that staff open after a run, which each web process therefore opens first."""

from charges.engine.inputs import CYCLE
from charges.feeds.models import Security
from charges.runs.models import Run, current
from charges.stress._results import latest_tests
from charges.studies.models import Study
from margin_admin.pages import _warming
from margin_admin.pages.links import record_url, staff_url, url_of
from members.terms import DIVISIONS


def _addresses() -> list[str]:
    addresses = []
    for division in DIVISIONS:
        runs = current(division=division)
        cycle, last = runs.filter(kind=CYCLE).first(), runs.first()
        if cycle and last:
            addresses += [f"{staff_url('index')}#{last.pk}", url_of(last), *_of_a_cycle(cycle)]
    studies = Study.objects.filter(status=Study.Status.FINISHED)[:3]
    securities = Security.objects.all()[:1]
    addresses += [url_of(record) for record in (*studies, *securities)]
    for test in latest_tests():
        addresses += [url_of(test), staff_url("drill", test.pk), f"{staff_url('draw_up')}#{test.pk}"]
    return list(dict.fromkeys(addresses))


def _of_a_cycle(cycle: Run) -> list[str]:
    addresses = [url_of(cycle), staff_url("figures", cycle.pk), staff_url("change", cycle.pk)]
    addresses += [
        f"{staff_url('backtests', division=cycle.division)}#{cycle.pk}",
        *(f"{staff_url(name)}#{cycle.pk}" for name in ("higher_of", "parameter_report", "repo_backtest")),
    ]
    # Any one portfolio's workings read what every other's need.
    portfolio = cycle.charges.filter(component="market_var").values("account", "participant").order_by("id").first()
    if portfolio:
        addresses.append(staff_url("figures", cycle.pk, component="market_var", **portfolio))
        addresses.append(f"{record_url('members_account', portfolio['account'])}#{cycle.pk}")
    return addresses


_warming.LIKELY.append(_addresses)
