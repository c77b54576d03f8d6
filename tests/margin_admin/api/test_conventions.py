import re

import pytest
from django.core.files.uploadedfile import SimpleUploadedFile
from knox.models import AuthToken
from rest_framework.test import APIClient

from charges.calls.models import Payment
from charges.feeds.models import Delivery
from margin_admin.governance.users import administration
from tests.desk import REFERENCE
from tests.test_routes import ROUTES

LISTS = [route.address.partition("?")[0] for route in ROUTES if route.name.endswith("-list") and route.get != "-"]


def problem(response, status):
    body = response.json()
    assert (response.status_code, response["Content-Type"]) == (status, "application/problem+json")
    assert body.keys() == {"type", "title", "status", "detail", "errors"} and body["status"] == status
    return body["detail"]


def test_every_list_refuses_an_unknown_filter(desk):
    api = desk.api(desk.viewer)
    assert {problem(api.get(address, {"colour": "red"}), 400)[:32] for address in LISTS} == {
        "colour: There is no such filter."
    }
    assert "Did you mean division?" in problem(api.get("/api/v1/calls/?divison=GSD"), 400)


def test_a_filter_refuses_a_value_that_it_cannot_use(desk):
    api = desk.api(desk.viewer)
    for query in (
        *("accounts/?segregated=perhaps", "calls/?status=lost", "calls/?run=1.5", "runs/?as_of=yesterday"),
        *("runs/?date_from=soon", "runs/?cursor=cD14", "runs/?page_size=0", "runs/?kind=cycle&kind=check"),
    ):
        assert problem(api.get(f"/api/v1/{query}"), 400).startswith(re.search(r"\?(\w+)", query)[1])


def test_filters_narrow_a_list(called):
    api = called.api(called.viewer)
    for query, count in {
        "accounts/?segregated=false&member=ALDER": 2,
        "accounts/?segregated=true": 0,
        "runs/?as_of=2026-03-03 09:15": 1,
        "charges/?component=total&participant=FUND&date_to=2026-03-02": 2,
        "calls/?status=review&member=ALDER": 1,
        "calls/?member=BIRCH": 0,
    }.items():
        assert len(api.get(f"/api/v1/{query}").json()["results"]) == count, query


def test_paging_neither_repeats_nor_skips_while_rows_are_added(desk):
    desk.deliver(**REFERENCE)
    api = desk.api(desk.viewer)
    first = api.get("/api/v1/members/?page_size=2").json()
    desk.deliver(members="member,name,kind\nACER,Sample Acer,direct\nYEW,Sample Yew,direct")
    second = api.get(first["next"]).json()
    assert [row["member"] for row in first["results"] + second["results"]] == ["ALDER", "BIRCH", "FUND", "YEW"]
    assert second["next"] is None


def test_every_error_has_one_shape(called):
    api, as_json = called.api(called.analyst), {"content_type": "application/json"}
    for status, response in [
        (400, api.post("/api/v1/runs/", "{not json", **as_json)),
        (400, api.post("/api/v1/runs/", "[" * 100_000, **as_json)),
        (400, api.post("/api/v1/runs/", "null", **as_json)),
        (400, api.post("/api/v1/runs/", {"division": "GSD", "asof": "2026-03-02"})),
        (400, api.post("/api/v1/deliveries/", "x", content_type="multipart/form-data")),
        (400, api.get("/api/v1/members/%00/")),
        (401, APIClient().get("/api/v1/runs/")),
        (401, APIClient().get("/api/v1/schema/")),
        (403, called.api(called.viewer).post("/api/v1/runs/", {"division": "GSD"})),
        (404, api.get("/api/v1/runs/999999/")),
        (404, api.post("/api/v2/anything/")),
        (405, api.delete(f"/api/v1/calls/{called.call.pk}/")),
        (405, api.options("/api/v1/what-if/")),
        (406, api.get("/api/v1/runs/", HTTP_ACCEPT="text/csv")),
        (415, api.post("/api/v1/runs/", "division=GSD", content_type="text/plain")),
    ]:
        assert problem(response, status)


def test_a_crash_has_the_same_shape_and_tells_nothing(desk, monkeypatch):
    monkeypatch.setattr("charges.runs.queueing.start", lambda *_, **__: 1 / 0)
    api = desk.api(desk.analyst)
    api.raise_request_exception = False
    assert "division" not in problem(api.post("/api/v1/runs/", {"division": "GSD"}), 500)


def test_a_refused_file_names_each_fault(desk):
    rows = [{"member": "A", "name": "A", "kind": "odd"}, {"member": "B", "name": "B", "kind": "direct", "capital": "x"}]
    response = desk.api(desk.feed).post("/api/v1/deliveries/", {"feed": "members", "rows": rows})
    assert problem(response, 400) and not Delivery.objects.exists()
    assert {(each["column"], each["value"]) for each in response.json()["errors"]} == {
        ("kind", "odd"),
        ("capital", "x"),
    }


def test_a_write_is_done_once_for_its_key(called):
    api, address = called.api(called.feed), f"/api/v1/calls/{called.call.pk}/pay/"

    def pay(amount, key="first"):
        return api.post(address, {"amount": amount, "reference": f"The {key} wire"}, HTTP_IDEMPOTENCY_KEY=key)

    assert problem(pay("9000000.00"), 409)  # a refusal does not use the key up
    first, again = pay("100.00"), pay("100.00")
    assert (again.status_code, again.json(), again["Idempotent-Replayed"]) == (200, first.json(), "true")
    assert "different request" in problem(pay("200.00"), 409)
    assert Payment.objects.count() == 1
    assert pay("100.00", "second").json()["paid"] == "200.00"


def test_a_key_is_one_users_own_and_follows_a_files_content(desk):
    def upload(user, name):
        file = SimpleUploadedFile("members.csv", f"member,name,kind\n{name},Sample,direct\n".encode())
        return desk.api(user).post("/api/v1/deliveries/", {"file": file}, "multipart", HTTP_IDEMPOTENCY_KEY="key")

    sent = [(desk.feed, "ASH"), (desk.feed, "ASH"), (desk.feed, "ELM"), (desk.analyst, "ELM")]
    assert [upload(*each).status_code for each in sent] == [201, 201, 409, 201]
    assert Delivery.objects.count() == 2


def test_too_many_requests_are_told_when_to_come_back(desk, settings):
    settings.API_RATE = "2/min"
    desk.at("2026-03-02 18:00:45")
    api = desk.api(desk.viewer)
    *allowed, refused = (api.get("/api/v1/runs/") for _ in range(3))
    assert [each.status_code for each in allowed] == [200, 200]
    assert problem(refused, 429) and refused["Retry-After"] == "15"
    assert desk.api(desk.analyst).get("/api/v1/runs/").status_code == 200
    desk.at("2026-03-02 18:01")
    assert api.get("/api/v1/runs/").status_code == 200


@pytest.mark.parametrize(
    "end",
    [
        lambda desk: desk.at("2026-03-03 18:01"),
        lambda desk: administration.revoke_token(desk.administrator, AuthToken.objects.get()),
        lambda desk: administration.suspend(desk.administrator, desk.viewer, "Has left."),
    ],
    ids=["expired", "revoked", "suspended"],
)
def test_a_token_is_stored_hashed_and_can_end(desk, end):
    token = administration.issue_token(desk.viewer, desk.viewer, 1)
    api = APIClient(HTTP_AUTHORIZATION=f"Bearer {token}")
    assert api.get("/api/v1/runs/").status_code == 200 and token not in str(AuthToken.objects.values().get())
    end(desk)
    assert problem(response := api.get("/api/v1/runs/"), 401) and response["WWW-Authenticate"]


def test_an_expired_token_is_deleted_when_its_user_next_calls(desk):
    expired = administration.issue_token(desk.viewer, desk.viewer, 1)
    lasting = administration.issue_token(desk.viewer, desk.viewer, 30)
    desk.at("2026-03-03 18:01")
    for token, status in ((lasting, 200), (expired, 401), (expired, 401)):
        assert APIClient(HTTP_AUTHORIZATION=f"Bearer {token}").get("/api/v1/runs/").status_code == status
    assert AuthToken.objects.get().token_key[:8] == lasting[:8]


def test_a_browsers_session_is_not_a_token(desk):
    assert problem(desk.browser(desk.analyst).post("/api/v1/runs/"), 401)
