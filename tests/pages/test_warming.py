import logging
from types import SimpleNamespace

import pytest

from charges.runs.models import current
from charges.studies import backtests
from margin_admin.pages import _warming
from margin_admin.pages.links import staff_url, url_of
from tests.api.world import writes
from tests.desk import cycle


def test_a_process_warms_its_pages_once_and_again_after_a_run_and_stores_nothing(desk, monkeypatch, caplog):
    first = desk.open_book()
    opened, open_it = [], _warming._open
    monkeypatch.setattr(_warming, "_open", lambda address: opened.append(address) or open_it(address))
    with writes() as written, caplog.at_level(logging.WARNING):
        warmed = _warming.warm(None)
    assert not written and not caplog.records
    assert {url_of(first), staff_url("backtests")} <= set(opened)

    misses = backtests._observed.cache_info().misses
    desk.browser(desk.viewer).get(staff_url("backtests"))
    assert backtests._observed.cache_info().misses == misses

    opened.clear()
    assert (_warming.warm(warmed), opened) == (warmed, [])
    desk.at("2026-03-03 18:00")
    desk.deliver(**cycle("2026-03-03"))
    desk.run()
    _warming.warm(warmed)
    assert staff_url("change", current().first().pk) in opened
    assert url_of(first) not in opened


def test_new_pages_are_looked_for_only_when_something_has_happened(desk, monkeypatch):
    ticks, looks = iter([lambda: None, desk.open_book, lambda: None]), []
    monkeypatch.setattr(_warming, "warm", lambda already: looks.append(current().count()) or set())
    monkeypatch.setattr(_warming, "time", SimpleNamespace(sleep=lambda seconds: next(ticks)()))
    monkeypatch.setattr(_warming, "connection", SimpleNamespace(vendor="sqlite"))
    with pytest.raises(StopIteration):
        _warming._keep_warm()
    assert looks == [0, 1]


def test_a_page_that_fails_does_not_end_the_warming(desk, monkeypatch):
    desk.open_book()
    tried = []
    monkeypatch.setattr(_warming, "_open", lambda address: tried.append(address) or 1 / 0)
    assert _warming.warm(None)
    assert len(tried) == len(set(tried)) > 20
