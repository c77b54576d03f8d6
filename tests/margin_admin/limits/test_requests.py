"""The limits on a request, by who sends it; and on the lists, sums and errors in it."""

import io
from pathlib import Path

import pytest
from django.core.files.uploadedfile import SimpleUploadedFile
from django.db import OperationalError
from django.test import Client
from rest_framework.test import APIClient

from charges.feeds.models import Delivery
from charges.runs.models import Run
from margin_admin.errors import Refusal
from margin_admin.governance.models import AuditEvent, User
from margin_admin.limits import bodies, sizes
from margin_admin.limits.sizes import GIB, KIB, MIB
from tests.desk import REFERENCE, cycle, text_of
from tests.margin_admin.limits.swollen import FOR_ANYONE, FOR_TRADES

FILES, JSON = "multipart/form-data; boundary=b", "application/json"
WHAT_IF, BATCH = "/api/v1/what-if/", "/api/v1/what-if/batch/"


class NeverRead(io.RawIOBase):
    def read(self, *_):
        raise AssertionError("The body was read.")


def claiming(client, address, length, kind=FILES):
    """A POST that says that it is this long."""
    claims = {"CONTENT_LENGTH": str(length), "CONTENT_TYPE": kind, "wsgi.input": NeverRead()}
    return client.generic("POST", address, content_type=kind, **claims)


@pytest.mark.parametrize(
    ("who", "with_files", "without"),
    [
        *((who, 32 * MIB, 5 * MIB) for who in ("alder", "viewer", "administrator")),
        *((who, GIB, 100 * MIB) for who in ("analyst", "senior", "feed", "treasury")),
    ],
)
def test_each_role_has_its_limits(desk, who, with_files, without):
    user = getattr(desk, who)
    for client, address in ((desk.api(user), "/api/v1/members/"), (desk.browser(user), "/healthy/")):
        for kind, most in ((FILES, with_files), (JSON, without)):
            assert claiming(client, address, most, kind).status_code in (403, 404, 405)
            refused = claiming(client, address, most + 1, kind)
            assert refused.status_code == 413 and sizes.in_words(most) in text_of(refused)


def test_a_stranger_may_send_little(desk):
    assert claiming(Client(), "/nothing/", 64 * KIB).status_code == 404
    refused = claiming(Client(), "/notices/", GIB)
    assert refused.status_code == 413 and "not signed in: 64 KiB" in text_of(refused)


def test_credentials_that_have_lapsed_are_a_strangers(desk):
    browser, program, expiring = desk.browser(desk.analyst), desk.api(desk.analyst), desk.api(desk.feed)
    User.objects.filter(pk=desk.analyst.pk).update(is_active=False)
    assert claiming(browser, "/admin/", MIB).status_code == 413
    assert claiming(program, "/api/v1/deliveries/", MIB).status_code == 401
    assert claiming(APIClient(), "/api/v1/deliveries/", MIB).status_code == 401
    desk.at("2026-05-01 09:00")
    assert claiming(expiring, "/api/v1/deliveries/", MIB).status_code == 401
    assert AuditEvent.objects.filter(action="sign_in.bad_token").count() == 2


def test_a_large_body_waits_while_its_sender_cannot_be_looked_up(desk, monkeypatch):
    def away(_):
        raise OperationalError

    monkeypatch.setattr(bodies, "_holder_of_token", away)
    assert claiming(desk.api(desk.feed), "/api/v1/deliveries/", MIB).status_code == 503
    assert bodies.most_bytes({"PATH_INFO": "/api/"}) == 64 * KIB


def test_a_body_that_the_server_did_not_finish_is_never_used(desk):
    file = SimpleUploadedFile("members.csv", b"member,name,kind\nA,Sample,direct\n")
    response = desk.api(desk.feed).post("/api/v1/deliveries/", {"file": file}, "multipart", **{bodies.UNREAD: "yes"})
    assert response.status_code == 503 and not Delivery.objects.exists()


def test_addresses_and_searches_have_limits(desk):
    assert Client().get("/notices/", {"q": "a " * 30_000}).status_code == 414
    refused = Client().get("/notices/", {"q": "a" * 201})
    assert refused.status_code == 400 and "at most 200 characters" in text_of(refused)
    assert "The Clearing House" in text_of(refused)
    assert Client().get("/notices/", {"q": "a " * 100}).status_code == 200
    assert desk.browser(desk.viewer).get("/admin/calls/call/", {"q": "a " * 100}).status_code == 200


def test_too_many_fields_are_named_as_the_cause(desk):
    refused = desk.browser(desk.alder).post("/portal/what-if/", {f"f{n}": "" for n in range(5100)})
    assert refused.status_code == 400 and "5,000 other fields" in text_of(refused)


@pytest.mark.parametrize(
    ("address", "name", "most"),
    [
        (WHAT_IF, "trades", "10,000"),
        (WHAT_IF, "repos", "10,000"),
        (WHAT_IF, "shocks", "200"),
        (BATCH, "candidates", "10,000"),
    ],
)
def test_a_list_is_counted_before_its_items_are_checked(desk, address, name, most):
    (error,) = desk.api(desk.analyst).post(address, {"account": "ALDER-D", name: [{}] * 200_000}).json()["errors"]
    assert (error["column"], error["problem"]) == (name, f"It has 200,000 items, which is past the limit of {most}.")


def test_a_members_json_is_counted_before_it_is_parsed(desk):
    api = desk.api(desk.alder)
    assert "250,000 values in all" in api.post(WHAT_IF, {"trades": [{}] * 200_000}).json()["detail"]
    assert "It has 10,001 items" in api.post(WHAT_IF, {"trades": [{}] * 10_001}).json()["detail"]


def test_a_reply_lists_only_so_many_errors(desk):
    reply = desk.api(desk.alder).post(WHAT_IF, {"account": "ALDER-D", "trades": [{}] * 600}).json()
    assert len(reply["errors"]) == 1000 and reply["detail"].endswith("(and 1,199 more)")


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (lambda: [{f"c{n}": 1} for n in range(19_000)], "150,000,000 cells"),
        (lambda: [0] * 200_000, "rows.0: A row must be an object"),
        (lambda: [{}] * 2_100_000, "2,000,000 objects and lists"),
    ],
    ids=["each with its own column", "no objects", "too many"],
)
def test_a_feeds_json_rows_cannot_swell(desk, rows, words):
    reply = desk.api(desk.feed).post("/api/v1/deliveries/", {"feed": "prices", "rows": rows()}).json()
    assert words in reply["detail"] and len(reply["errors"]) == 1


def test_the_what_ifs_hold_a_file_to_the_limits_on_trades(desk):
    desk.open_book()
    for make, words in (FOR_TRADES["a gzip of 19.9m trades"], FOR_ANYONE["twelve sheets with a far cell"]):
        for address in (WHAT_IF, BATCH):
            body = {"account": "ALDER-D", "file": SimpleUploadedFile("trades", make())}
            assert words in desk.api(desk.alder).post(address, body, "multipart").json()["detail"]


@pytest.mark.parametrize("field", ["upload", "candidates"])
def test_a_pages_files_of_trades_count_together(desk, field):
    desk.open_book()
    files = [SimpleUploadedFile(f"{n}.csv", b"security,quantity\n" + b"NOTE,1\n" * 60_000) for n in range(2)]
    tables = {f"{table}-{count}_FORMS": 0 for table in ("trades", "shocks", "repos") for count in ("TOTAL", "INITIAL")}
    page = desk.browser(desk.alder).post("/portal/what-if/", {"account": "ALDER-D", field: files} | tables)
    assert "With the files before it, it is past the limit of 100,000 rows" in text_of(page)


@pytest.mark.parametrize("size", [1e13, 1e15])
def test_no_what_if_overflows(desk, size):
    desk.open_book()
    trades = [{"security": "NOTE", "quantity": size, "contract_price": 1e9}] * 100
    repos = [{"collateral": "generic", "start_amount": size, "end_date": "OPEN"}] * 100
    shocked = {"trades": [{"security": "NOTE", "quantity": size}], "shocks": [{"factor": "NOTE", "move": size}]}
    asked = [
        (WHAT_IF, {"trades": trades}),
        (WHAT_IF, {"repos": repos * 2}),
        (WHAT_IF, shocked),
        (BATCH, {"candidates": trades}),
    ]
    for user in (desk.alder, desk.analyst):
        for address, body in asked:
            assert desk.api(user).post(address, {"account": "ALDER-D"} | body).status_code == 400, list(body)


def many_accounts(count):
    return REFERENCE | {"accounts": REFERENCE["accounts"] + "".join(f"\nA{n},ALDER,GSD,dealer" for n in range(count))}


@pytest.mark.parametrize(
    ("feed", "header", "row"),
    [
        ("deposits", "as_of,account,amount", "{}"),
        ("collateral", "as_of,account,security,quantity", "CASH,{}"),
        ("var", "as_of,account,var", "{}"),
        ("positions", "as_of,account,security,quantity,contract_price", "NOTE,{},100"),
        ("repos", "as_of,account,collateral,start_amount,end_date", "generic,{},2026-04-01"),
        ("obligations", "date,account,receive_obligations,funds_only_amount", "{},0"),
    ],
)
@pytest.mark.parametrize(("size", "words"), [(10**15, "more than|at most"), (10**13, "add up to more than the limit")])
def test_rows_that_would_overflow_a_sum_are_refused(desk, feed, header, row, size, words):
    rows = "".join(f"\n2026-03-02,A{n},{row.format(size)}" for n in range(101))
    with pytest.raises(Refusal, match=words):
        desk.deliver(**many_accounts(101), **{feed: header + rows})


def test_a_run_whose_charges_would_overflow_a_sum_fails_and_says_why(desk):
    feeds = cycle("2026-03-02")
    feeds["positions"] += "".join(f"\n2026-03-02,A{n},,NOTE,1000000000000,500" for n in range(110))
    feeds["var"] += "".join(f"\n2026-03-02,A{n},,9000000000000" for n in range(110))
    desk.deliver(**many_accounts(110), **feeds)
    desk.run()
    assert "too large to be an amount of money" in Run.objects.get().faults[0]["problem"]


def test_the_docs_give_every_limit():
    page = (Path(__file__).parents[3] / "docs/limits.md").read_text()
    figures = [value for name, value in vars(sizes).items() if name.isupper() and name not in ("KIB", "MIB", "GIB")]
    for figure in figures:
        for each in [figure] if isinstance(figure, int) else vars(figure).values():
            if type(each) is int:
                assert f" {each:,} " in page or f" {sizes.in_words(each)} " in page, each
