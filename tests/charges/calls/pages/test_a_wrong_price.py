"""In Chromium: a wrong price raises 24 calls, and one correction and one approval clear them all."""

import pytest
from playwright.sync_api import expect

from charges.calls import queries
from charges.calls.lifecycle import release
from charges.calls.models import Call
from tests.desk import REFERENCE, sign_in

ACCOUNTS = [f"{member}-{number}" for member in ("ALDER", "BIRCH") for number in range(12)]


def raise_24_calls(desk):
    def for_each(**columns):
        return [{"as_of": "2026-03-02", "account": account, **columns} for account in ACCOUNTS]

    desk.deliver(
        members=REFERENCE["members"],
        securities=REFERENCE["securities"],
        accounts=[{"account": each, "member": each[:5], "division": "GSD", "type": "dealer"} for each in ACCOUNTS],
        prices="as_of,security,price\n2026-03-02,NOTE,100",
        positions=for_each(security="NOTE", quantity=100_000_000, contract_price=100),
        var=for_each(var=3_000_000),
        deposits=for_each(amount=10_000_000),
    )
    desk.run()
    desk.move("2026-03-03 09:15", 98)
    assert queries.open_calls().count() == 24


@pytest.mark.parametrize("sent", [0, 10, 24])
def test_one_correction_and_one_approval_clear_them(transactional_db, desk, live_server, page, mail_server, sent):
    raise_24_calls(desk)
    for call in queries.open_calls()[:sent]:
        release.release(desk.analyst, call)
    desk.work()

    sign_in(page, live_server.url, "analyst")
    page.goto(f"{live_server.url}/admin/feeds/delivery/upload/")
    right = b"as_of,security,price\n2026-03-03 09:15,NOTE,99.8\n"
    page.get_by_label("Files").set_input_files({"name": "prices.csv", "mimeType": "text/csv", "buffer": right})
    page.get_by_role("button", name="Preview").click()
    page.get_by_label("Reason").fill("The vendor has corrected it.")
    page.get_by_role("button", name="Ask for approval").click()
    request = page.url

    sign_in(page, live_server.url, "approver")
    page.goto(request)
    expect(page.get_by_role("group", name="Calls that change")).to_contain_text("$48,000,000.00")
    page.get_by_role("button", name="Approve").click()
    page.get_by_role("button", name="Yes, approve").click()
    expect(page.get_by_text("Approved by approver")).to_be_visible()
    desk.wait(15)

    page.goto(f"{live_server.url}/admin/calls/call/?status=cancelled")
    expect(page.get_by_text("1 to 24 of 24")).to_be_visible()
    assert Call.objects.count() == 24
    letters = [each for each in mail_server.received if each.recipients[0].startswith("margin@")]
    assert sum(each.get_body().get_content().count("has been withdrawn") for each in letters) == sent
    assert len(letters) == 2 * len({account[:5] for account in ACCOUNTS[:sent]})
