import os

import pytest
import schemathesis
from django.core import signals
from django.core.management import call_command
from django.core.wsgi import get_wsgi_application
from django.db import close_old_connections, transaction
from hypothesis import HealthCheck, Phase, given, seed, settings
from hypothesis import strategies as st
from playwright.sync_api import expect
from schemathesis import GenerationMode
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi import checks

from margin_admin.governance.roles import COMMAND_LINE
from margin_admin.governance.users import administration
from tests.desk import sign_in
from tests.margin_admin.api.world import furnish

EXAMPLES = int(os.environ.get("TEST_API_EXAMPLES", "3"))  # for each operation
CHECKS = [
    not_a_server_error,
    checks.status_code_conformance,
    checks.content_type_conformance,
    checks.response_schema_conformance,
]


def test_the_schema_is_valid_and_generates_with_no_warning(tmp_path):
    call_command("spectacular", validate=True, fail_on_warn=True, file=tmp_path / "schema.yaml")
    assert "/api/v1/waivers/{id}/approve/" in (tmp_path / "schema.yaml").read_text()


def real_requests(keys):
    """By list, a key that finds a record; and by operation, a request that is sound."""
    ids = {"members": "ALDER", "accounts": "ALDER-S", "notices": keys["reference"], "runs": keys["failed"]}
    ids |= {"ledgers": "ALDER-D", "payments": keys["payment"], "suspects": keys["suspect"], "uploads": keys["upload"]}
    ids |= {"collateral": "ALDER-0", "collateral-requests": keys["asked"], "movements": keys["movement"]}
    ids |= {"requests": keys["request"], "packs": keys["pack"]}
    ids |= {"stress-tests": keys["stress"], "stress-losses": keys["stress"], "bank-entries": keys["entry"]}
    ids |= {"parameter-changes": keys["parameter_draft"], "notice-drafts": keys["draft"]}
    ids |= {"schedule-versions": keys["version"], "layouts": keys["layout"]}
    named = {"relationships": "relationship", "charges": "charge", "calls": "call", "waivers": "pending"}
    ids |= {path: keys[name] for path, name in (named | {"studies": "study", "deliveries": "delivery"}).items()}
    bodies = {
        "what-if": {"account": "ALDER-S", "participant": "FUND", "trades": [{"security": "BOND", "quantity": 1e9}]},
        "batch": {"account": "ALDER-D", "candidates": [{"security": "BOND", "quantity": 1e9}]},
        "deliveries": {"feed": "prices", "rows": [{"as_of": "2026-03-03 12:05", "security": "NOTE", "price": 99}]},
        "runs": {"division": "GSD"},
        "studies": {"former_rule": "mla", "first": "2026-03-02", "last": "2026-03-03"},
        "pay": {"amount": "1.00", "reference": "wire"},
        "payments": {"account": "ALDER-D", "amount": "1.00", "reference": "wire"},
        "trial": {"legs": [{"security": "BOND", "quantity": "-1000"}]},
        "collateral-requests": {"account": "ALDER-0", "legs": [{"security": "BOND", "quantity": "-1000"}]},
        "assign": {"account": "ALDER-D", "reason": "The bank confirmed it."},
        "reject": {"reason": "The trade stands."},
    }
    return ids, bodies | {"uploads": bodies["deliveries"]}


@pytest.mark.slow
def test_schemathesis_finds_no_server_error_and_no_breach_of_the_schema(desk, request):
    # The application would otherwise close the connection that holds the test's transaction.
    for signal in (signals.request_started, signals.request_finished):
        signal.disconnect(close_old_connections)
        request.addfinalizer(lambda signal=signal: signal.connect(close_old_connections))
    ids, bodies = real_requests(furnish(desk))
    rates = request.getfixturevalue("settings")
    rates.API_RATE = rates.STRANGER_RATE = "1000000/min"
    staff, member = (
        {"Authorization": f"Bearer {administration.issue_token(COMMAND_LINE, u, 1)}"} for u in (desk.senior, desk.alder)
    )
    schema = schemathesis.openapi.from_wsgi("/api/v1/schema/", get_wsgi_application(), headers=staff)
    succeeded = set()

    def send(case, headers):
        with transaction.atomic():
            response = case.call_and_validate(headers=headers, checks=CHECKS)
            transaction.set_rollback(True)
        if response.status_code < 300:
            succeeded.add(case.operation.label)

    def explore(operation):
        path = operation.path.removeprefix("/api/v1/").removeprefix("public/").strip("/").split("/")
        real = {each.name: ids[path[0]] for each in operation.path_parameters}
        sound = {"query": {"division": "GSD", "account": "ALDER-D"}} if path == ["backtests"] else {}
        if path[-1] in bodies and operation.method == "post":
            sound = {"body": bodies[path[-1]], "media_type": "application/json"}
        for headers in (staff, member):
            send(operation.Case(path_parameters=real, **sound), headers)

        @seed(1)
        @settings(
            max_examples=EXAMPLES,
            deadline=None,
            database=None,
            phases=[Phase.generate],
            suppress_health_check=list(HealthCheck),
        )
        @given(st.one_of([operation.as_strategy(generation_mode=mode) for mode in GenerationMode]), st.booleans())
        def generated(case, on_a_real_record):
            if on_a_real_record:
                case.path_parameters = real
            send(case, staff)

        generated()

    operations = [each.ok() for each in schema.get_all_operations()]
    for operation in operations:
        explore(operation)
    assert {each.label for each in operations if each.method == "get"} <= succeeded


def test_the_docs_work_offline_under_the_content_security_policy(transactional_db, desk, live_server, page):
    token = administration.issue_token(COMMAND_LINE, desk.viewer, 1)
    sign_in(page, live_server.url, "viewer")
    response = page.goto(f"{live_server.url}/api/v1/docs/")
    assert "default-src 'self'" in response.headers["content-security-policy"]
    page.get_by_role("button", name="Authorize").first.click()
    page.locator(".modal-ux input").fill(token)
    page.get_by_role("button", name="Apply credentials").click()
    page.get_by_role("button", name="Close").last.click()
    page.get_by_placeholder("Filter by tag").fill("calls")
    page.get_by_text("/api/v1/calls/", exact=True).click()
    page.get_by_role("button", name="Try it out").click()
    page.get_by_role("button", name="Execute").click()
    expect(page.locator(".live-responses-table")).to_contain_text('"results": []', timeout=60_000)
