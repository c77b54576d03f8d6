"""Adding, rotating, replaying and removing, on the pages and from the command line."""

import re

import pytest
from django.apps import apps
from standardwebhooks import Webhook, WebhookVerificationError

from margin_admin import cli
from margin_admin.commands import webhook
from margin_admin.errors import Conflict, Forbidden, Refusal
from margin_admin.governance import approvals, lapsing
from margin_admin.governance.models import Proposal, User
from margin_admin.pages.links import staff_url, url_of
from margin_admin.webhooks import endpoints
from margin_admin.webhooks.models import Attempt, Endpoint
from tests.desk import text_of
from tests.margin_admin.webhooks.feed import alerts, happen


def verifies(secret, receiver):
    headers, body = receiver.requests[-1]
    try:
        return bool(Webhook(secret).verify(body, headers))
    except WebhookVerificationError:
        return False


def test_on_the_pages_it_needs_a_second_person_and_only_the_asker_ever_sees_the_secret(desk, receiver, mailoutbox):
    asked = {"user": desk.alder.pk, "url": receiver.url, "reason": "Alder's treasury system."}
    shown = desk.browser(desk.administrator).post(staff_url("add_webhook"), asked)
    secret = re.search(r"whsec_(\S+)", text_of(shown))[1]
    assert "no-store" in shown["Cache-Control"]
    endpoint, request = Endpoint.objects.get(), Proposal.objects.get()
    ids = happen("ALDER")
    desk.tick()
    assert not receiver.requests
    with pytest.raises(Forbidden):
        approvals.approve(desk.administrator, request)
    with pytest.raises(Conflict, match="awaits approval"):
        endpoints.rotate(desk.administrator, endpoint)

    approver = desk.browser(desk.approver)
    seen = text_of(approver.get(url_of(request)))
    assert receiver.url in seen and "The member ALDER" in seen
    approvals.approve(desk.approver, request)
    desk.work()
    assert receiver.ids == ids and verifies(secret, receiver)

    rows = [list(model._default_manager.values_list()) for model in apps.get_models()]
    letters = [letter.body for letter in mailoutbox]
    assert letters and secret not in str([rows, letters, seen, text_of(approver.get(url_of(endpoint)))])


def test_a_request_lapses_if_its_user_is_given_another_role(desk, receiver):
    endpoint, _ = endpoints.add(desk.administrator, desk.alder, receiver.url, "Alder's treasury system.")
    User.objects.filter(pk=desk.alder.pk).update(role="viewer", member="")
    lapsing.lapse_outdated()
    endpoint.refresh_from_db()
    assert (Proposal.objects.get().status, endpoint.status, endpoint.secret) == ("lapsed", "removed", "")


def test_the_command_adds_rotates_and_removes(desk, receiver, capsys):
    def command(*arguments):
        webhook.main(cli.build_parser()[0].parse_args(["webhook", *arguments]))
        return capsys.readouterr().out.strip()

    def send():
        happen("ALDER")
        desk.tick()

    with pytest.raises(Refusal, match="may see no events"):
        command("administrator", receiver.url)
    first = command("viewer", receiver.url)
    with pytest.raises(Refusal, match="already has"):
        command("viewer", receiver.url)
    command("viewer", receiver.url, "--rotate")  # and nobody copied it
    second = command("viewer", receiver.url, "--rotate")
    send()
    assert first != second and verifies(first, receiver) and verifies(second, receiver)
    desk.wait(24 * 60)
    send()
    assert verifies(second, receiver) and not verifies(first, receiver)

    assert not command("viewer", receiver.url, "--remove")
    send()
    assert len(receiver.requests) == 2
    assert command("viewer", receiver.url).startswith("whsec_")


def test_a_secret_that_a_new_secret_key_cannot_read_is_an_alert_until_it_is_rotated(desk, hooked, receiver, settings):
    settings.SECRET_KEY = "another " * 8
    ids = happen("ALDER")
    desk.tick()
    assert not receiver.requests and "SECRET_KEY_FALLBACKS" in alerts()
    secret = endpoints.rotate(desk.administrator, hooked)
    desk.tick()
    assert receiver.ids == ids and verifies(secret, receiver) and not alerts()


def test_the_pages_show_each_attempt_and_replay_one_event_or_all_since_a_time(desk, hooked, receiver):
    (early,) = happen("ALDER")
    desk.wait(10)
    late = happen("ALDER", "BIRCH")
    desk.work()
    analyst = desk.browser(desk.analyst)
    assert text_of(analyst.get(url_of(hooked))).count("sample.updated Received 204 No Content") == 3

    analyst.post(url_of(Attempt.objects.get(event=early), "replay"))
    desk.work()
    analyst.post(url_of(hooked, "replay"), {"since": "2026-03-02T18:05"})
    desk.work()
    assert [int(headers["webhook-id"]) for headers, _ in receiver.requests] == [early, *late] * 2
    assert "kept for 30 days" in text_of(analyst.post(url_of(hooked, "replay"), {"since": "2026-01-01T00:00"}))


def test_the_pages_say_whose_events_would_go_and_why_one_is_set_aside(desk, hooked, receiver):
    administrator = desk.browser(desk.administrator)
    choices = administrator.get(staff_url("add_webhook")).text
    assert "alder (member ALDER)" in choices and "administrator (" not in choices
    (event,) = happen("ALDER")
    for status in (400, 422):
        receiver.answer = lambda event, handler, status=status: status
        desk.wait(1)
    set_aside = text_of(administrator.get(url_of(hooked))).partition("Latest attempts")[0]
    assert f"{event} sample.updated 422" in set_aside
