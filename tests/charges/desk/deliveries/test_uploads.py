"""A large delivery is a job, whose progress can be watched."""

import datetime as dt

import pytest
from django.core.files.uploadedfile import SimpleUploadedFile

from charges.feeds.models import Delivery, StoredPart, Upload
from charges.feeds.store.book import current_book, forget
from margin_admin.clock import AsOf
from margin_admin.governance import approvals
from margin_admin.pages.links import staff_url, url_of
from tests.desk import REFERENCE, text_of

CORRECTION = b"as_of,security,price\n2026-03-03 09:15,NOTE,99.9\n"


@pytest.fixture
def all_are_large(settings):
    settings.LARGE_UPLOAD_BYTES = 1


def sent(content):
    return SimpleUploadedFile("prices.csv", content)


def test_a_person_watches_each_step_and_the_approved_delivery_lowers_its_call(called, all_are_large):
    browser = called.browser(called.analyst)
    progress = browser.post(staff_url("upload"), {"uploads": sent(CORRECTION)}).url
    assert "Waiting for a worker" in text_of(browser.get(progress))
    called.work()
    delivery = Delivery.objects.get(status="previewed")
    assert browser.get(progress).url == url_of(delivery)

    progress = browser.post(url_of(delivery, "confirm"), {"reason": "A slip."}).url
    assert browser.post(url_of(delivery, "confirm"), {"reason": "Twice."}).status_code == 409
    called.work()
    delivery.refresh_from_db()
    assert browser.get(progress).url == url_of(delivery.proposal)
    approvals.approve(called.approver, delivery.proposal)
    assert "In progress: see its status" in text_of(browser.get(url_of(delivery))) and called.call.owed
    called.work()
    assert Delivery.objects.first().status == "stored" and not called.call.owed


def test_a_refusal_says_where_and_why(called, all_are_large):
    browser = called.browser(called.analyst)
    progress = browser.post(staff_url("upload"), {"uploads": sent(CORRECTION.replace(b"99.9", b"dear"))}).url
    called.work()
    assert "prices.csv 2" in text_of(browser.get(progress)) and "dear" in text_of(browser.get(progress))


@pytest.mark.parametrize(
    ("role", "content", "status", "delivered"),
    [
        ("feed", CORRECTION, "done", "stored"),
        ("analyst", CORRECTION, "done", "pending"),
        ("feed", CORRECTION.replace(b"99.9", b"98"), "done", None),
        ("feed", CORRECTION.replace(b"NOTE", b""), "refused", None),
    ],
)
def test_a_program_polls_its_upload(called, role, content, status, delivered):
    api = called.api(getattr(called, role))
    for _ in range(2):
        asked = api.post("/api/v1/uploads/", {"file": sent(content)}, "multipart", headers={"Idempotency-Key": "one"})
    assert (asked.status_code, asked.json()["status"], Upload.objects.count()) == (202, "waiting", 1)
    called.work()
    upload = api.get(f"/api/v1/uploads/{asked.json()['id']}/").json()
    assert upload["status"] == status and bool(upload["faults"]) == (status == "refused")
    assert (upload["delivery"] and Delivery.objects.get(pk=upload["delivery"]).status) == delivered


def test_many_small_parts_share_a_file_and_each_reads_back(desk, verdict):
    times = [dt.datetime(2026, 3, 2, 9) + dt.timedelta(minutes=n) for n in range(60)]
    rows = [{"as_of": str(time), "security": "NOTE", "price": 100 + n / 1000} for n, time in enumerate(times)]
    desk.deliver(**REFERENCE, prices=rows)
    forget()
    assert StoredPart.objects.count() == 60 and StoredPart.objects.values("digest").order_by().distinct().count() == 1
    assert current_book().between("prices", AsOf.of(times[7]), AsOf.of(times[8]))["price"].to_list() == [
        100.007,
        100.008,
    ]
    assert verdict()[0] == 0
