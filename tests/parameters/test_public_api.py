"""The schedules and notices as a program with no sign-in reads them."""

import datetime as dt
import http.server
import json
import threading
from functools import partial

import pytest
from drf_spectacular.validation import validate_schema

from margin_admin.governance import approvals
from parameters import changes
from parameters.models import ScheduleVersion
from parameters.schedules.files import edition_values
from parameters.schedules.typed import parameters
from tests.parameters.forms import approved

API = "/api/v1/public"
PREFLIGHT = {"Origin": "https://elsewhere.example", "Access-Control-Request-Method": "GET"}


def by_key(version):
    return {each["key"]: (each["type"], each["unit"], each["value"]) for each in version["parameters"]}


def changes_in(client, reference):
    notice = client.get(f"{API}/notices/{reference}/").json()
    return [(each["schedule"], each["key"], each["old"], each["new"]) for each in notice["parameters"]]


def close(desk, stored, last_day=None):
    approvals.approve(desk.approver, changes.propose_closing(desk.analyst, stored, "Why.", last_day))


def test_each_value_has_a_key_a_type_and_a_unit_and_members_get_the_same(desk, client):
    desk.open_book()
    public = client.get(f"{API}/schedules/?division=GSD").json()["results"]
    found = {each["schedule"]: by_key(each) for each in public}
    assert found["intraday_mtm"]["dollar_threshold"] == ("money", "dollars", "1000000.00")
    assert found["intraday_mtm"]["percent_threshold"] == ("number", "fraction", 0.3)
    assert found["asset_groups"]["groups"][2][0] == "UST_0_1"
    assert found["asset_groups"]["groups.UST_0_1.to_years"] == ("integer", "years", 1)
    assert found["asset_groups"]["groups.UST_0_1.category"] == ("text", None, None)
    members = desk.api(desk.alder).get("/api/v1/schedules/?division=GSD").json()["results"]
    values = {each["schedule"]: each.pop("values") for each in members}
    assert members == public
    assert values["intraday_mtm"]["dollar_threshold"] == "1000000.00"
    assert "volume" not in values["asset_groups"]["groups"][0]


@pytest.mark.parametrize("edition", [2026, 2027])
def test_no_key_is_used_twice_or_depends_on_a_rows_place(edition):
    for version in edition_values(edition).versions:
        found = parameters(version.values)
        tables = {name: rows[::-1] for name, rows in version.values if isinstance(rows, tuple)}
        turned = parameters(version.values.model_copy(update=tables))
        assert len({each.key for each in found}) == len(found)
        assert {each for each in found if each.type != "list"} == {each for each in turned if each.type != "list"}


def test_a_version_is_announced_then_in_force_and_its_forerunner_past(desk, client):
    approved(desk, "GSD", "intraday_mtm", dollar_threshold=2_000_000, effective="2026-03-10")

    def thresholds(date, state):
        query = {"division": "GSD", "schedule": "intraday_mtm", "date": date, "state": state}
        results = client.get(f"{API}/schedules/", query).json()["results"]
        return [(by_key(each)["dollar_threshold"][2], each["notice"]) for each in results]

    old, new = ("1000000.00", None), ("2000000.00", "GSD-2026-001")
    states = ("in_force", "announced", "past")
    assert [thresholds("2026-03-09", state) for state in states] == [[old], [new], []]
    assert [thresholds("2026-03-10", state) for state in states] == [[new], [], [old]]


def test_a_notice_keeps_its_old_and_new_values_whatever_happens_later(desk, client):
    approved(desk, "GSD", "intraday_mtm", dollar_threshold=2_000_000, effective="2026-03-10")
    approved(desk, "GSD", "intraday_mtm", dollar_threshold=3_000_000, effective="2026-03-12")
    for stored in ScheduleVersion.objects.exclude(notice=None).order_by("-id"):
        close(desk, stored)
    approved(desk, "GSD", "volatile_market", dollar_threshold=250_000, effective="2026-03-11", until="2026-03-20")
    close(desk, ScheduleVersion.objects.last(), dt.date(2026, 3, 18))
    close(desk, ScheduleVersion.objects.last(), dt.date(2026, 3, 16))
    found = [changes_in(client, f"GSD-2026-00{number}") for number in range(1, 8)]
    steps = [(1, 2), (2, 3), (3, 2), (2, 1)]
    assert found[:4] == [[("intraday_mtm", "dollar_threshold", f"{a}000000.00", f"{b}000000.00")] for a, b in steps]
    assert ("volatile_market", "dollar_threshold", "1000000.00", "250000.00") in found[4]
    assert ("volatile_market", "until", None, "2026-03-20") in found[4]
    assert found[5:] == [
        [("volatile_market", "until", "2026-03-20", "2026-03-18")],
        [("volatile_market", "until", "2026-03-18", "2026-03-16")],
    ]


def test_the_calendar_has_holidays_and_early_closes(db, client):
    days = client.get(f"{API}/calendar/?division=NSCC&year=2026").json()["results"]
    hours = {each["day"]: (each["closed"], each["closes_at"]) for each in days}
    assert (hours["2026-11-26"], hours["2026-11-27"]) == ((True, None), (False, "13:00:00"))


@pytest.mark.parametrize(
    ("method", "path", "status"),
    [
        ("get", "schedules/?date=yesterday", 400),
        ("get", "schedules/?schedule=special", 400),
        ("get", "notices/?divison=GSD", 400),
        ("get", "notices/?cursor=%00", 400),
        ("get", "notices/GSD-2026-999/", 404),
        ("get", "calls/", 404),
        ("post", "notices/", 405),
        ("options", "schedules/", 405),
    ],
)
def test_an_error_is_a_problem_that_any_site_can_read(db, client, method, path, status):
    response = getattr(client, method)(f"{API}/{path}")
    assert (response.json()["status"], response["Content-Type"]) == (status, "application/problem+json")
    assert response["Access-Control-Allow-Origin"] == "*"


def test_a_strangers_rate_applies_even_with_a_token_and_is_shared_with_the_pages(desk, client, settings):
    settings.STRANGER_RATE = "2/hour"
    assert client.get("/notices/").status_code == client.get(f"{API}/notices/").status_code == 200
    staff = desk.api(desk.viewer)
    for _ in ("counted", "refused again with no look-up"):
        response = staff.get(f"{API}/notices/")
        assert (response.json()["status"], response["Access-Control-Allow-Origin"]) == (429, "*")
        assert int(response["Retry-After"]) > 0


@pytest.mark.parametrize("path", ["/api/v1/schedules/", "/api/v1/schema/", "/notices/", "/accounts/login/"])
def test_no_other_address_is_open_to_other_sites(desk, path):
    client = desk.api(desk.viewer)
    for response in (client.get(path, headers=PREFLIGHT), client.options(path, headers=PREFLIGHT)):
        assert not [name for name in response.headers if name.lower().startswith("access-control")]


def test_a_stranger_gets_the_schema_of_this_part_alone(db, client):
    schema = client.get(f"{API}/schema/").json()
    validate_schema(schema)
    assert set(schema["paths"]) == {
        f"{API}/{each}/" for each in ("schedules", "calendar", "notices", "notices/{reference}")
    }
    for path in schema["paths"].values():
        assert set(path["get"]["responses"]) == {"200", "304", "400", "404", "405", "414", "429", "503"}
    assert "token" not in json.dumps(schema)


READ_FROM_ELSEWHERE = """async ([url, options]) => {
    try {
        const response = await fetch(url, options);
        return [response.status, response.headers.get("ETag")];
    } catch { return ["blocked", null]; }
}"""


@pytest.mark.slow
def test_a_page_of_another_origin_reads_it_in_chromium(transactional_db, desk, live_server, chromium, tmp_path):
    (site := tmp_path / "site").mkdir()
    handler = partial(http.server.SimpleHTTPRequestHandler, directory=site)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server, chromium.new_context() as context:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        page = context.new_page()
        page.goto(f"http://127.0.0.1:{server.server_port}/")
        server.shutdown()

        def read(path, **options):
            return page.evaluate(READ_FROM_ELSEWHERE, [live_server.url + path, options])

        status, tag = read(f"{API}/schedules/")
        assert status == 200
        assert read(f"{API}/schedules/", headers={"If-None-Match": tag}) == [304, tag]  # after a preflight
        assert read(f"{API}/notices/none/")[0] == 404
        assert read(f"{API}/schedules/", credentials="include")[0] == "blocked"
        assert read(f"{API}/notices/", method="DELETE")[0] == "blocked"
        assert read("/api/v1/schedules/")[0] == "blocked"
