from charges.commands.run import run_outstanding
from charges.runs.models import Run
from margin_admin.clock import AsOf


def test_a_time_with_a_fraction_of_a_second_is_checked_once(called):
    runs = run_outstanding(["GSD"], AsOf.parse("2026-03-03 09:15:30.5"))
    assert [str(run) for run in runs] == ["GSD 2026-03-03 09:15:30 check"]


def test_a_check_that_was_missed_can_be_named(desk):
    desk.open_book()
    desk.tick()
    desk.at("2026-03-03 09:10")
    desk.tick()
    assert [run.status for run in run_outstanding(["GSD"], Run.objects.get(status="missed").as_of)] == ["succeeded"]


def test_the_reruns_that_a_run_queues_are_done_and_reported(called):
    called.at("2026-03-03 09:31")
    called.deliver(prices="as_of,security,price\n2026-03-03 09:10,NOTE,98")
    runs = run_outstanding(["GSD"], AsOf.parse("2026-03-03 09:10"))
    assert [(str(run.as_of), run.amount) for run in runs] == [("2026-03-03 09:10", 2_000_000), ("2026-03-03 09:15", 0)]
