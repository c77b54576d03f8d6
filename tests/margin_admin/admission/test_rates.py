from collections import Counter

import pytest
from django.test import Client
from rest_framework.test import APIClient

from margin_admin import settings as defaults
from margin_admin.admission import rates
from margin_admin.governance.models import User
from tests.desk import PASSWORD, text_of
from tests.margin_admin.api.test_conventions import problem


@pytest.fixture
def two_a_minute(settings):
    settings.MEMBER_RATE = settings.STRANGER_RATE = "2/min"


def statuses(client, address, count=3, **more):
    return [client.get(address, **more).status_code for _ in range(count)]


def test_a_member_that_makes_300_requests_is_refused_the_last_60_though_the_minute_turns(desk, settings):
    settings.MEMBER_RATE = defaults.MEMBER_RATE
    api = desk.api(desk.alder)
    desk.at("2026-03-02 18:00:50")
    made = statuses(api, "/api/v1/accounts/", 150)
    desk.at("2026-03-02 18:01:05")
    made += statuses(api, "/api/v1/accounts/", 150)
    assert Counter(made) == {200: 240, 429: 60}
    refused = api.get("/api/v1/accounts/")
    assert problem(refused, 429).startswith("A member may make 240 requests a minute.")
    assert refused["Retry-After"] == "45"
    desk.at("2026-03-02 18:01:50")
    assert api.get("/api/v1/accounts/").status_code == 200


@pytest.mark.parametrize(("way", "address"), [("browser", "/portal/calls/"), ("api", "/api/v1/calls/")])
def test_a_members_users_share_one_rate_which_binds_nobody_else(desk, two_a_minute, way, address):
    client = getattr(desk, way)
    colleague = User.objects.create(username="alder-2", role="member", member="ALDER")
    assert statuses(client(desk.alder), address) == [200, 200, 429]
    assert client(colleague).get(address).status_code == 429
    assert client(desk.birch).get(address).status_code == 200


def test_the_page_of_a_refusal_says_the_limit_and_when_to_come_back(desk, two_a_minute):
    browser = desk.browser(desk.alder)
    statuses(browser, "/portal/calls/")
    refused = browser.get("/portal/")
    assert (refused.status_code, refused["Retry-After"]) == (429, "60")
    assert "A member may make 2 requests a minute. Nothing was changed. Try again in 60 seconds." in text_of(refused)


def test_a_member_that_is_past_its_rate_can_still_sign_out(desk, two_a_minute):
    browser = desk.browser(desk.alder)
    assert statuses(browser, "/portal/calls/")[-1] == 429
    assert browser.get("/accounts/logout/").status_code == 200
    assert browser.post("/accounts/logout/").status_code == 302
    assert "_auth_user_id" not in browser.session


def test_a_members_runaway_program_does_not_keep_its_people_from_the_portal(desk, two_a_minute):
    assert statuses(desk.api(desk.alder), "/api/v1/calls/")[-1] == 429
    assert desk.browser(desk.alder).get("/portal/calls/").status_code == 200


def test_paging_through_a_list_counts_once(desk, settings):
    desk.open_book()
    settings.MEMBER_RATE = "1/min"
    api, address, pages = desk.api(desk.alder), "/api/v1/charges/?page_size=1", 0
    while address:
        address = api.get(address).json()["next"]
        pages += 1
    assert pages > 2
    assert api.get("/api/v1/charges/?cursor=").status_code == 429
    assert api.post("/api/v1/what-if/?cursor=x", {}).status_code == 429


def test_typing_a_name_into_a_what_if_is_not_counted(desk, two_a_minute):
    assert statuses(desk.browser(desk.alder), "/portal/what-if/names/?kind=account") == [200] * 3


def test_strangers_who_share_an_address_shut_out_no_member_no_staff_and_no_feed(desk, settings, two_a_minute):
    settings.METRICS_TOKEN = "for-tests"
    assert statuses(Client(), "/notices/") == [200, 200, 429]
    assert Client().get("/disclosures/").status_code == 429
    assert statuses(APIClient(HTTP_AUTHORIZATION="Token wrong"), "/api/v1/calls/") == [401, 401, 429]
    assert problem(APIClient().get("/api/v1/calls/"), 429).startswith("Without signing in, one address may make 2")

    assert desk.browser(desk.alder).get("/notices/").status_code == 200
    assert statuses(desk.api(desk.feed), "/api/v1/calls/") == [200] * 3
    assert Client().get("/metrics", headers={"Authorization": "Bearer for-tests"}).status_code == 200
    analyst = Client()
    assert statuses(analyst, "/accounts/login/") == [200] * 3
    assert analyst.post("/accounts/login/", {"login": "analyst", "password": PASSWORD}).status_code == 302
    assert statuses(analyst, "/notices/") == [200] * 3


@pytest.mark.parametrize("address", ["/notices/", "/accounts/login/"])
def test_behind_a_proxy_each_stranger_has_a_rate_and_cannot_claim_another_address(
    desk, settings, two_a_minute, address
):
    settings.ALLAUTH_TRUSTED_PROXY_COUNT = 1
    assert statuses(Client(), address, headers={"X-Forwarded-For": "192.0.2.1"}) == [200, 200, 429]
    assert statuses(Client(), address, 1, headers={"X-Forwarded-For": "192.0.2.9, 192.0.2.1"}) == [429]
    assert statuses(Client(), address, 1, headers={"X-Forwarded-For": "192.0.2.2"}) == [200]


def test_a_cache_that_fails_refuses_nobody_and_is_not_waited_for_again(desk, two_a_minute, monkeypatch):
    tries = []

    def time_out(*_):
        tries.append(1)
        raise TimeoutError

    monkeypatch.setattr(rates, "_paused_until", 0.0)
    monkeypatch.setattr(rates.cache, "add", time_out)
    assert statuses(desk.api(desk.alder), "/api/v1/calls/") == [200] * 3
    assert len(tries) == 1


def test_a_client_that_asks_again_at_once_is_refused_with_no_query(desk, two_a_minute, django_assert_num_queries):
    api = desk.api(desk.alder)
    assert statuses(api, "/api/v1/calls/")[-1] == 429
    with django_assert_num_queries(0):
        refused = api.get("/api/v1/calls/")
    assert problem(refused, 429).startswith("A member may make 2") and refused["Retry-After"] == "60"
    assert desk.api(desk.birch).get("/api/v1/calls/").status_code == 200
    desk.at("2026-03-02 18:00:01")
    assert api.get("/api/v1/calls/")["Retry-After"] == "59"
