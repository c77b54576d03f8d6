"""The treasury role. routes.txt has which endpoints admit it."""

import gzip
import io

import pytest
import xlsxwriter
from django.core.files.uploadedfile import SimpleUploadedFile
from rest_framework.test import APIClient

from charges.feeds.models import Delivery
from margin_admin.governance import approvals
from margin_admin.governance.models import Proposal
from margin_admin.governance.roles import COMMAND_LINE
from margin_admin.governance.users import administration

WIRE = "booked_at,bank_reference,amount,remittance\n2026-03-03 09:00,FW-1,1000,ALDER-D"
PRICE = "as_of,security,price\n2026-03-02,NOTE,50"
BALANCE = "as_of,account,amount\n2026-03-02,ALDER-D,900000000"


def workbook(**sheets):
    content = io.BytesIO()
    with xlsxwriter.Workbook(content) as book:
        for name, text in sheets.items():
            sheet = book.add_worksheet(name)
            for number, line in enumerate(text.splitlines()):
                sheet.write_row(number, 0, line.split(","))
    return content.getvalue()


def send(client, path, files, **more):
    sent = [
        SimpleUploadedFile(name, text if isinstance(text, bytes) else text.encode()) for name, text in files.items()
    ]
    return client.post(f"/api/v1/{path}/", {"file": sent} | more, format="multipart")


def test_it_delivers_the_banks_files_and_reports_payments_with_no_approval(desk):
    desk.open_book()
    desk.at("2026-03-03 10:00")
    treasury = desk.api(desk.treasury)
    assert send(treasury, "deliveries", {"bank.csv": WIRE}).status_code == 201
    paid = treasury.post("/api/v1/payments/", {"account": "ALDER-D", "amount": "500.00", "reference": "W-2"})
    assert paid.status_code == 201
    assert treasury.get("/api/v1/ledgers/ALDER-D/").json()["held"] == "10001500.00"


def test_it_delivers_no_other_feed_however_that_is_named_or_packed(desk):
    desk.open_book()
    desk.at("2026-03-03 10:00")
    treasury, stored = desk.api(desk.treasury), Delivery.objects.count()
    for files in (
        {"prices.csv": PRICE},
        {"bank_cash.csv": BALANCE},
        {"statement.csv": BALANCE},
        {"bank.csv": WIRE, "prices.csv": PRICE},
        {"bank.csv": WIRE, "bank.toml": "edition = 2026"},
        {"today.xlsx": workbook(bank=WIRE, prices=PRICE)},
        {"bank.xlsx": workbook(entries=WIRE, controls="as_of,feed,rows\n2026-03-02,positions,3")},
    ):
        answer = send(treasury, "deliveries", files)
        assert answer.status_code == 403, (list(files), answer.content)
        assert answer.json()["errors"][0]["remedy"] == "Your role may deliver only bank and bank_statements."
    assert send(treasury, "deliveries", {"bank.csv": PRICE}, feed="prices").status_code == 403
    assert send(treasury, "deliveries", {"bank.csv.gz": gzip.compress(BALANCE.encode())}).status_code in (400, 403)
    rows = {"feed": "members", "rows": [{"member": "CEDAR", "name": "Sample Dealer Cedar", "kind": "direct"}]}
    assert treasury.post("/api/v1/deliveries/", rows, headers={"Idempotency-Key": "1"}).status_code == 403
    upload = send(treasury, "uploads", {"bank_cash.csv": BALANCE}).json()["id"]
    desk.work()
    assert treasury.get(f"/api/v1/uploads/{upload}/").json()["faults"][0]["problem"] == "It holds deposits."
    assert Delivery.objects.count() == stored


@pytest.mark.parametrize("path", ["deliveries", "uploads"])
def test_it_sees_only_what_it_has_sent_as_a_treasury(desk, path):
    desk.open_book()
    desk.at("2026-03-03 10:00")
    was_a_feed = desk.api(desk.feed)
    earlier = send(was_a_feed, path, {"prices.csv": PRICE}).json()["id"]
    desk.work()
    desk.at("2026-03-03 10:01")
    administration.ask_for_role(COMMAND_LINE, desk.feed, "treasury")
    assert was_a_feed.get(f"/api/v1/{path}/").status_code == 401
    treasury = desk.api(desk.feed)
    own = send(treasury, path, {"bank.csv": WIRE}).json()["id"]
    assert [each["id"] for each in treasury.get(f"/api/v1/{path}/").json()["results"]] == [own]
    assert treasury.get(f"/api/v1/{path}/{own}/").status_code == 200
    assert treasury.get(f"/api/v1/{path}/{earlier}/").status_code == 404
    assert desk.api(desk.treasury).get(f"/api/v1/{path}/").json()["results"] == []


def test_a_token_from_the_pages_does_nothing_until_a_second_person_confirms_it(desk):
    desk.open_book()
    desk.at("2026-03-03 10:00")
    token = administration.issue_token(desk.administrator, desk.treasury, 30)
    client = APIClient(headers={"Authorization": f"Bearer {token}"})
    assert client.get("/api/v1/ledgers/").status_code == 403
    assert send(client, "deliveries", {"bank.csv": WIRE}).status_code == 403
    approvals.approve(desk.approver, Proposal.objects.get(kind="token_confirmation"))
    assert client.get("/api/v1/ledgers/").status_code == 200
