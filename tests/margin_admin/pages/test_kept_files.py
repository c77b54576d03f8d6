import html
import re

from django.core.files.uploadedfile import SimpleUploadedFile

from charges.feeds.models import Delivery
from margin_admin.governance.models import Evidence
from margin_admin.pages import kept_files
from margin_admin.pages.links import staff_url, url_of
from margin_admin.storage import files
from tests.desk import text_of

TICKET = b"\x00\xff cancelled\r\n"
ASKED = {"reason": "trade_error", "finding": "Booked twice."}


def ticked(reply):
    """What a browser would send of the files that a page has kept."""
    sent = {}
    for name, value in re.findall(r'name="(\w+_kept)" value="([^"]*)" checked', reply.content.decode()):
        sent.setdefault(name, []).append(html.unescape(value))
    return sent


def reduce(desk, amount, *chosen, **more):
    evidence = [SimpleUploadedFile(name, content) for name, content in chosen]
    form = ASKED | {"reduce_to": amount, "evidence": evidence} | more
    return desk.browser(desk.analyst).post(url_of(desk.call, "reduce"), form)


def attached():
    return {each.name: files.get(each.digest) for each in Evidence.objects.all()}


def test_evidence_outlasts_two_refusals_and_joins_what_is_added(called):
    too_much = reduce(called, "3m", ("it's <a>: ticket.pdf", TICKET), ("quote.txt", b"old"))
    assert "less than the $2,000,000.00 owed" in text_of(too_much) and not attached()
    no_number = reduce(called, "half", ("quote.txt", b"new"), **ticked(too_much))
    reduce(called, "1m", ("email.txt", b"sorry"), **ticked(no_number))
    assert attached() == {"it's <a>: ticket.pdf": TICKET, "quote.txt": b"new", "email.txt": b"sorry"}


def test_a_file_that_is_unticked_is_left_out(called):
    kept = ticked(reduce(called, "3m", ("wrong.txt", b"wrong"), ("ticket.pdf", TICKET)))
    reduce(called, "1m", evidence_kept=kept["evidence_kept"][1:])
    assert attached() == {"ticket.pdf": TICKET}


def test_a_file_that_cannot_be_kept_is_named(called, monkeypatch):
    monkeypatch.setattr(kept_files, "MOST_KEPT_BYTES", 10)
    refused = reduce(called, "3m", ("first.txt", b"123456"), ("second.txt", b"123456"), ("third.txt", b"1234"))
    assert "Too large to keep, so not attached: second.txt." in text_of(refused)
    assert len(ticked(refused)["evidence_kept"]) == 2


def test_a_kept_file_that_was_damaged_is_refused(called):
    assert reduce(called, "1m", evidence_kept="not base 64:ticket.pdf").status_code == 400
    assert not called.call.reliefs.exists()


def test_an_upload_is_kept_until_other_files_are_chosen(called):
    browser = called.browser(called.analyst)
    undated = SimpleUploadedFile("prices.csv", b"security,price\nNOTE,99\n")
    refused = browser.post(staff_url("upload"), {"uploads": undated})
    assert "required" not in re.search(r'<input type="file"[^>]*>', refused.content.decode())[0]
    browser.post(staff_url("upload"), {"date": "2026-03-03", "time": "09:16", **ticked(refused)})
    assert Delivery.objects.first().names == "prices.csv"
    other = SimpleUploadedFile("prices_2.csv", b"as_of,security,price\n2026-03-03 09:16,NOTE,99.5\n")
    browser.post(staff_url("upload"), {"uploads": other, **ticked(refused)})
    assert Delivery.objects.first().names == "prices_2.csv"
