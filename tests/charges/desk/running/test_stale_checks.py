from margin_admin.governance.models import Alert
from margin_admin.pages.links import url_of
from tests.desk import text_of


def check_with_only_the_small_position_priced(desk, as_of):
    desk.at(as_of)
    desk.deliver(prices=f"as_of,security,price\n{as_of},BOND,70")
    return desk.run()[-1]


def open_alerts():
    return list(Alert.objects.filter(message__contains="stale", cleared_at=None).values_list("key", flat=True))


def test_stale_checks_call_and_share_one_alert_which_the_next_sound_check_clears(desk, verdict):
    desk.open_book()
    first = check_with_only_the_small_position_priced(desk, "2026-03-03 09:15")
    assert desk.call.account_id == "BIRCH-S"
    check_with_only_the_small_position_priced(desk, "2026-03-03 09:30")
    assert open_alerts() == ["stale GSD"]

    sound = desk.move("2026-03-03 09:45", 100)
    assert open_alerts() == []
    for run, is_stale in ((first, True), (sound, False)):
        assert ("This check is stale" in text_of(desk.browser(desk.viewer).get(url_of(run)))) == is_stale
        assert desk.api(desk.viewer).get(f"/api/v1/runs/{run.pk}/").json()["is_stale"] == is_stale

    desk.deliver(prices="as_of,security,price\n2026-03-03 09:30,BOND,71")
    desk.run()
    assert open_alerts() == []  # a rerun of an earlier check
    check_with_only_the_small_position_priced(desk, "2026-03-03 10:15")
    assert open_alerts() == ["stale GSD"]
    assert not verdict()[0]
