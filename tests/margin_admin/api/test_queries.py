import re

import pytest
from django.db import connection
from django.test.utils import CaptureQueriesContext

from tests.margin_admin.api.world import add_a_day, an_arrival, an_attempt_at_a_webhook
from tests.test_routes import ROUTES

PAGES = {
    *("admin:index", "admin:register", "admin:schedules", "admin:backtests", "admin:higher_of"),
    *("portal:home", "portal:calls", "portal:statement", "public:notices", "public:atom", "public:schedules"),
}
LISTS = [route for route in ROUTES if route.name.endswith(("list", *PAGES)) and route.get != "-"]
# A day's work adds nothing to these.
UNCHANGING = (
    "public_api:calendar",
    "public_api:schema",
    "scheduleversion",
    "schedule-versions",
    "schedules",
    "higher_of",
    "admin:backtests",
    "api:backtests",
    "disclosure",
    "layout",
)


def measure(desk):
    """By address, the number of queries and the number of rows."""
    found = {}
    for route in LISTS:
        staff_page = route.name.startswith("admin:")
        for who in {"viewer", "alder"} & route.allowed("get") or route.allowed("get"):
            client = (desk.api if route.takes_tokens else desk.browser)(getattr(desk, who))
            client.get("/accounts/inactive/")  # a session's first request stamps it
            for export in ("", "?export=csv")[: 1 + (staff_page and route.name.endswith("list"))]:
                with CaptureQueriesContext(connection) as queries:
                    response = client.get(route.address + export)
                assert response.status_code == 200
                rows = len(re.findall(rb"\n" if export else rb"<tr|<entry|\{", response.content))
                found[route.name, who, route.address + export] = len(queries), rows
    return found


def grow(desk, number):
    """A day's work, with one more member that has an account, and the bank's statement of that day."""
    add_a_day(desk, number)
    an_arrival(number)
    an_attempt_at_a_webhook(desk)
    desk.deliver(
        accounts=f"account,member,division,type\nM{number}-D,M{number},GSD,dealer",
        bank_statements=f"closed_at,closing\n2026-03-0{2 + number},1000000",
    )


@pytest.mark.slow
def test_no_list_makes_more_queries_as_its_rows_grow(desk):
    grow(desk, 0)
    grow(desk, 1)
    few = measure(desk)
    grow(desk, 2)
    more = measure(desk)
    assert {key: (few[key][0], count) for key, (count, _) in more.items() if count > few[key][0]} == {}
    grown = {key[0] for key, (_, rows) in more.items() if rows > few[key][1]}
    assert {route.name for route in LISTS if not any(word in route.name for word in UNCHANGING)} - grown == set()
