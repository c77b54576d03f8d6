"""Money has one form, a string with two decimals, in the schema, in every answer and in what is sent."""

import datetime as dt
import hashlib
import json
from decimal import Decimal

import pytest
from rest_framework.exceptions import ValidationError

from charges.stress.models import StressTest
from margin_admin.api.serializers import Money, MoneyAsFloat
from margin_admin.api.trail import AMOUNTS, contents_of
from margin_admin.errors import Refusal
from margin_admin.governance.models import AuditEvent
from parameters.api import refuse_bad_amounts
from parameters.schedules.rules.liquidity import EquityAssetGroups
from tests.margin_admin.api import money
from tests.margin_admin.api.test_schema import real_requests
from tests.margin_admin.api.world import furnish
from tests.parameters.forms import approved
from tests.test_routes import ROUTES

UNTYPED = {
    # A feed's own reader checks these cells.
    *("DeliveryShapeRequest.rows", "DeliveryShapeRequest.controls"),
    # The walk through the answers looks inside these.
    *("EventRecord.before", "EventRecord.after", "ScheduleShape.values", "ProposedVersionShape.values"),
    # `refuse_bad_amounts` checks these.
    *("NewVersionShapeRequest.values", "RevisionShapeRequest.values"),
}


def test_the_schema_has_no_number_or_blob_that_could_be_dollars():
    leaves = {path: node for path, node in money.schema_leaves() if not money.is_money(node)}
    untyped = {".".join(path) for path, node in leaves.items() if node.get("type", "object") == "object"}
    numbers = {path for path, node in leaves.items() if node.get("type") == "number"}
    assert untyped == UNTYPED
    assert {path for path in numbers if path[-1] not in money.NOT_MONEY} == set()
    assert {path for path in leaves if path[-1] in money.money_names() - money.NOT_ALWAYS_MONEY} == set()


@pytest.mark.slow
def test_no_answer_has_dollars_in_another_form(desk):
    keys = furnish(desk)
    approved(desk, "GSD", "intraday_mtm", dollar_threshold=2_000_000)
    api = desk.api(desk.senior)
    routes = [
        route for route in ROUTES if "api:" in route.name and route.name.endswith(("-list", "-detail", "-cycles"))
    ]
    addresses = [route.address.format_map(keys) for route in routes if "senior" in route.allowed("get")]
    addresses += [f"/api/v1/charges/{each['id']}/" for each in api.get("/api/v1/charges/").json()["results"]]
    addresses += [f"/api/v1/requests/{each['id']}/" for each in api.get("/api/v1/requests/").json()["results"]]
    addresses += [f"/api/v1/uploads/{keys['question']}/"]
    responses = {address: api.get(address) for address in addresses if "/schema/" not in address}
    _, bodies = real_requests(keys)
    for path in ("what-if", "what-if/batch", "collateral/ALDER-0/trial", "payments"):
        responses[f"POST {path}"] = api.post(f"/api/v1/{path}/", bodies[path.rpartition("/")[2]])
    assert {address: each.status_code for address, each in responses.items() if each.status_code >= 300} == {}
    found = dict(money.other_forms([response.json() for response in responses.values()]))
    assert not found, "\n".join(f"{place}: {value!r}" for place, value in found.items())

    events = responses["/api/v1/events/?page_size=1000"].json()["results"]
    tested = next(event for event in events if event["action"] == "stress.tested")
    in_cents = StressTest.objects.get(pk=tested["subject_id"]).ratios["1 resources"]["deficiency"]
    assert in_cents > 0 and Decimal(tested["after"]["ratios"]["1 resources"]["deficiency"]) * 100 == in_cents


@pytest.mark.parametrize(
    "answer",
    [
        {"owed": 5},
        {"owed": "5.0"},
        {"owed": "-0.00"},
        {"fee": 5.5},
        {"fee": "$5.50"},
        {"after": {"fee": 550}},
        {"after": {"legs": {"CASH": "5"}}},
        {"unit": "dollars", "value": 5.0},
        {"title": "Fees", "columns": [{"key": "Fee", "unit": None}], "rows": [{"Fee": 5.5}]},
    ],
)
def test_the_walk_finds_each_other_form(answer):
    assert list(money.other_forms(answer))


def test_the_audit_chain_can_be_checked_from_the_api_alone(desk):
    desk.open_book()
    events = desk.api(desk.viewer).get("/api/v1/events/?page_size=1000").json()["results"]
    assert any(event["after"] != json.loads(event["hashed_after"] or "{}") for event in events)
    previous = "0" * 64
    for event in events:
        utc = dt.datetime.fromisoformat(event["at"]).astimezone(dt.UTC).isoformat(timespec="microseconds")
        names = ("actor", "action", "subject_type", "subject_id", "subject", "reason", "hashed_before", "hashed_after")
        hashed = [previous, event["sequence"], utc, *(event[name] for name in names)]
        previous = hashlib.sha256(json.dumps(hashed, separators=(",", ":")).encode()).hexdigest()
        assert previous == event["hash"]


def test_no_parameter_in_another_unit_has_the_name_of_an_amount_in_the_trail():
    assert {name for amounts in AMOUNTS for name in amounts.names} & money.other_parameters() == set()


def test_what_only_shares_an_amounts_name_is_left_alone():
    after = {"amount": ["Main"], "owed": None, "capital": "a digest"}
    assert contents_of(AuditEvent(action="layout.values_seen", after=json.dumps(after))) == ({}, after)


@pytest.mark.parametrize("sent", ["1000.50", "1000.5", 1000.5])
def test_an_amount_is_taken_as_it_is_given_or_as_a_number(sent):
    assert Money().run_validation(sent) == Decimal("1000.50") == MoneyAsFloat().run_validation(sent)
    refuse_bad_amounts(EquityAssetGroups, {"groups": [{"volume": sent}]})


@pytest.mark.parametrize("sent", ["1.005", "1.23E+07", "1_000", "1,000.00", "$5", "١٢", "NaN", "", True, [1], {}])
def test_what_is_not_an_amount_is_refused(sent):
    for field in (Money(), MoneyAsFloat()):
        with pytest.raises(ValidationError):
            field.run_validation(sent)
    with pytest.raises(Refusal, match=r"groups\.1\.volume"):
        refuse_bad_amounts(EquityAssetGroups, {"groups": [{"volume": sent}]})


def test_a_delivered_row_takes_an_amount_as_the_api_gives_it(desk):
    row = {"member": "CEDAR", "name": "Sample Dealer Cedar", "kind": "direct", "capital": "1234567.80"}
    assert desk.api(desk.feed).post("/api/v1/deliveries/", {"feed": "members", "rows": [row]}).status_code == 201
    assert desk.api(desk.viewer).get("/api/v1/members/CEDAR/").json()["capital"] == "1234567.80"
