import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest
from django.test import Client
from django.urls import get_resolver

from margin_admin.admission import callers, places
from margin_admin.admission.places import Most, Places
from margin_admin.admission.refusal import TooMany
from tests.desk import PASSWORD, text_of
from tests.margin_admin.api.test_conventions import problem
from tests.outside import until
from tests.test_routes import names_in

EVERY_KIND = (callers.HEAVY, callers.ORDINARY, callers.PUBLIC, callers.SIGN_IN)


@pytest.fixture
def hold(monkeypatch):
    """Takes places as requests under way would. Nobody waits for one."""
    monkeypatch.setattr(places, "LONGEST_WAIT", 0)
    with ExitStack() as held:
        yield lambda kind, *names: [held.enter_context(kind.taken(name)) for name in names]


def test_requests_wait_their_turn_in_order_and_any_past_the_bound_are_refused_without_waiting(monkeypatch):
    monkeypatch.setattr(places, "LONGEST_WAIT", 60)
    kind, ran, done = Places("jobs", running=Most(1, 2), present=Most(2, 5)), [], threading.Event()

    def visit(caller):
        with kind.taken(caller):
            ran.append(caller)
            done.wait(60)

    def is_refused(caller):
        with pytest.raises(TooMany, match="Too many jobs"), kind.taken(caller):
            pass
        return True

    with ThreadPoolExecutor(4) as pool, ExitStack() as at_the_end:
        at_the_end.callback(done.set)
        with kind.taken("ASH"):
            for count, caller in enumerate(["ASH", "ELM", "FIR", "OAK"], 2):
                pool.submit(visit, caller)
                until(lambda count=count: len(kind._visits) == count)
                assert is_refused("ASH")  # it has as many as it may, before everyone has
            assert is_refused("YEW")
            assert until(lambda: ran) == ["ELM"]  # which did not have to wait behind ASH's second
        until(lambda: len(ran) == 2)
        assert ran == ["ELM", "ASH"]
    assert sorted(ran) == ["ASH", "ELM", "FIR", "OAK"] and not kind._visits


def test_members_and_strangers_leave_eight_of_the_32_threads():
    assert sum(kind.present.together for kind in EVERY_KIND) <= 32 - 8


def test_each_route_that_is_named_exists():
    assert set(names_in(get_resolver().url_patterns)) >= callers.HEAVY_ROUTES | callers.UNCOUNTED_ROUTES


def test_a_member_with_a_heavy_request_under_way_gets_no_second_but_can_see_its_calls(desk, hold):
    run = desk.open_book()
    hold(callers.HEAVY, "ALDER")
    browser, api = desk.browser(desk.alder), desk.api(desk.alder)
    for page in ("statement/?export=pdf", "calls/?export=xlsx", f"runs/{run.pk}/why/", "collateral/change/"):
        refused = browser.get(f"/portal/{page}")
        assert (refused.status_code, refused["Retry-After"]) == (429, "2")
        assert "Too many what-ifs, statements, downloads and the like are under way at once." in text_of(refused)
    for endpoint in ("what-if/", "what-if/batch/", "collateral-requests/", "collateral/ALDER-D/trial/"):
        refused = api.post(f"/api/v1/{endpoint}", {})
        assert problem(refused, 429) and refused["Retry-After"] == "2"
    assert browser.get("/portal/calls/").status_code == api.get("/api/v1/calls/").status_code == 200
    assert desk.browser(desk.birch).get("/portal/statement/").status_code == 200


def test_with_every_place_taken_the_staff_and_the_feeds_are_still_served(desk, hold):
    desk.open_book()
    for kind in EVERY_KIND:
        hold(kind, *map(str, range(kind.running.together)))
    assert desk.browser(desk.birch).get("/portal/").status_code == 429
    assert Client().get("/schedules/").status_code == 429
    assert Client().post("/accounts/login/", {"login": "alder", "password": PASSWORD}).status_code == 429

    analyst = desk.browser(desk.analyst)
    for address in ("/admin/", "/admin/calls/call/?export=csv", "/schedules/"):
        assert analyst.get(address).status_code == 200
    assert desk.api(desk.feed).get("/api/v1/calls/").status_code == 200


def test_a_place_is_given_back_however_the_request_ends(desk, monkeypatch):
    api = desk.api(desk.alder)
    api.raise_request_exception = False
    assert api.post("/api/v1/what-if/", {}).status_code == 400
    monkeypatch.setattr("margin_admin.api.lists.refuse_unknown", lambda *_: 1 / 0)
    assert api.get("/api/v1/calls/").status_code == 500
    assert desk.browser(desk.alder).get("/portal/calls/99/").status_code == 404
    assert not any(kind._visits for kind in EVERY_KIND)
