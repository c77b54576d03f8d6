"""Where a webhook may go. Nothing here can connect: the check is pure, and the function that posts is replaced."""

from contextlib import nullcontext

import pytest

from margin_admin.errors import Refusal
from margin_admin.governance.roles import COMMAND_LINE
from margin_admin.webhooks import addresses, endpoints, posting
from margin_admin.webhooks.models import Attempt, Endpoint
from tests.margin_admin.webhooks.feed import alerts, happen


@pytest.fixture(autouse=True)
def posted(settings, monkeypatch):
    settings.WEBHOOK_HOSTS = ["hooks.example", "port.example:8443", "localhost", "[::1]", "localhost.example"]
    urls = []

    def post(url, headers, body):
        urls.append(str(url))
        return posting.Answer(Attempt.Outcome.RECEIVED, "200 OK")

    monkeypatch.setattr(posting, "connected", lambda: nullcontext(post))
    return urls


@pytest.mark.parametrize(
    "url", ["HTTPS://Hooks.Example:9/a?b=c", "https://port.example:8443", "http://localhost:81/a", "http://[::1]/a"]
)
def test_a_listed_host_is_allowed(url):
    assert str(addresses.checked(url)) == url.lower()


@pytest.mark.parametrize(
    ("url", "why"),
    [
        ("https://other.example/", "MARGIN_ADMIN_WEBHOOK_HOSTS"),
        ("https://a.hooks.example/", "MARGIN_ADMIN_WEBHOOK_HOSTS"),
        ("https://hooks.example.invalid/", "MARGIN_ADMIN_WEBHOOK_HOSTS"),
        ("https://other.invalid#hooks.example", "MARGIN_ADMIN_WEBHOOK_HOSTS"),
        ("https://port.example/", "port.example:443"),
        ("http://hooks.example/", "https://"),
        ("http://localhost.example/", "https://"),
        ("ftp://hooks.example/", "https://"),
        ("hooks.example/a", "https://"),
        ("https://name:hunter2@hooks.example/", "no user name or password"),
        ("https://hooks.example\\@other.invalid/", "no user name or password"),
        ("https://hooks.example:0/", "A port"),
        ("https://hooks.example:99999/", "A port"),
        ("https://hooks.example:hunter2/", "not a URL"),
        ("https://hooks.example/a\r\nb", "not a URL"),
        ("https://xn--a.invalid/", "not a URL"),
        ("https://hooks.example/" + "é" * 100, "500 characters"),
    ],
)
def test_any_other_url_is_refused(url, why):
    with pytest.raises(Refusal, match=why) as refused:
        addresses.checked(url)
    assert "hunter2" not in str(refused.value)


def test_the_host_is_checked_when_the_endpoint_is_added_and_again_at_each_sending(desk, settings, posted):
    with pytest.raises(Refusal, match="MARGIN_ADMIN_WEBHOOK_HOSTS"):
        endpoints.add(COMMAND_LINE, desk.viewer, "https://other.example/")
    assert not Endpoint.objects.exists()

    endpoints.add(COMMAND_LINE, desk.viewer, "https://hooks.example/")
    happen("ALDER")
    settings.WEBHOOK_HOSTS = []
    desk.tick()
    assert not posted and "MARGIN_ADMIN_WEBHOOK_HOSTS" in alerts()

    settings.WEBHOOK_HOSTS = ["hooks.example"]
    desk.tick()
    assert posted == ["https://hooks.example/"] and not alerts()


def test_a_worker_whose_own_settings_forbid_the_host_sends_nothing_and_says_so(desk, settings, posted):
    endpoint, _ = endpoints.add(COMMAND_LINE, desk.viewer, "https://hooks.example/")
    happen("ALDER")
    endpoints.retry_now(COMMAND_LINE, endpoint)
    settings.WEBHOOK_HOSTS = []
    desk.work()
    endpoint.refresh_from_db()
    assert not posted and endpoint.failures == 1 and "MARGIN_ADMIN_WEBHOOK_HOSTS" in endpoint.fault
