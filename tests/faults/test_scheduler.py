import pytest

from tests.faults.outcome import Outcome, assert_everyone_was_told
from tests.operations.compose import Compose
from tests.operations.house import House, falling_market
from tests.outside import until

pytestmark = pytest.mark.faults


def test_the_scheduler_is_down_across_a_check(postgresql, tmp_path, tmp_path_factory, note):
    book = falling_market(tmp_path / "book", ["2026-03-03 09:00", "2026-03-03 09:30"])
    with House(tmp_path_factory.mktemp("undisturbed")) as undisturbed:
        undisturbed("import", book)
        undisturbed("run")
        expected = Outcome.of(undisturbed)

    with Compose(tmp_path) as house:
        house.at("2026-03-03 08:40")
        house.prepare(postgresql.url, LIVE_PROCESSES="1")
        house.migrate()
        house("import", book)
        house.add_staff()
        house.up("live", "beat")
        house.settle(1)
        house.at("2026-03-03 09:00")
        house.settle(2)

        house.down("beat")
        until(lambda: not house.redis.client.llen("live"))
        house.at("2026-03-03 09:22")
        house.up("beat")
        until(lambda: house.count("runs_run WHERE status = 'missed'"))
        house.at("2026-03-03 09:30")
        house.settle(3)

        assert house.rows("SELECT as_of, status FROM runs_run WHERE kind = 'check' ORDER BY id") == [
            ("2026-03-03 09:00:00", "succeeded"),
            ("2026-03-03 09:15:00", "missed"),
            ("2026-03-03 09:30:00", "succeeded"),
        ]
        assert Outcome.of(house) == expected
        assert_everyone_was_told(house)
        assert any("missed the check" in message["Subject"] for message in house.mail.received)
        assert "All is well" in house("verify").stdout
    note(f"09:15 was recorded as missed, and 09:30 ran; {len(expected.calls)} calls")
