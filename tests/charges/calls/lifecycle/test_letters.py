import pytest
from aiosmtpd.controller import Controller
from django.db import transaction

from charges.calls.lifecycle import release
from margin_admin.jobs.mail import sending
from margin_admin.jobs.models import Email
from margin_admin.pages.links import url_of
from tests.desk import REFERENCE, text_of
from tests.outside import free_port


class Inbox(list):
    async def handle_DATA(self, server, session, envelope):
        self.append(envelope)
        return "250 OK"


def test_smtp_is_retried_until_the_server_is_back_and_the_failure_shows_meanwhile(called, settings):
    settings.EMAIL_BACKEND = "django.core.mail.backends.smtp.EmailBackend"
    settings.EMAIL_HOST, settings.EMAIL_PORT = "127.0.0.1", free_port()
    release.release(called.analyst, called.call)
    called.work()
    browser = called.browser(called.viewer)
    assert "The member has not had this email" in text_of(browser.get(url_of(called.call)))
    assert "Email is not reaching everyone" in text_of(browser.get("/admin/"))
    server = Controller(inbox := Inbox(), "127.0.0.1", settings.EMAIL_PORT, ready_timeout=30)
    server.start()
    try:
        called.wait(1)
        called.wait(1)
    finally:
        server.stop()
    assert [b"$2,000,000.00" in each.content for each in inbox if each.rcpt_tos == ["margin@alder.example"]] == [True]
    assert "Email is not reaching everyone" not in text_of(browser.get("/admin/"))


def test_nothing_is_sent_for_a_transaction_that_fails(called, woken, django_capture_on_commit_callbacks):
    with django_capture_on_commit_callbacks(execute=True), pytest.raises(ZeroDivisionError), transaction.atomic():
        release.release(called.analyst, called.call)
        raise ZeroDivisionError
    assert not woken and not Email.objects.filter(member="ALDER")
    with django_capture_on_commit_callbacks(execute=True):
        release.release(called.analyst, called.call)
        assert not woken
    assert [queue for _, _, queue in woken] == ["mail"]


def test_a_member_with_no_address_is_a_failure_that_can_be_mended(desk, mailoutbox):
    desk.open_book(deposit=1_000_000, members=REFERENCE["members"].replace("margin@alder.example", ""))
    assert "no email address" in Email.objects.get(status="failed").error
    desk.deliver(members=REFERENCE["members"])
    sending.send_again(desk.analyst, Email.objects.get(status="failed"))
    desk.work()
    assert mailoutbox[-1].to == ["margin@alder.example"]
