import pytest

from margin_admin.changes import reading
from margin_admin.governance.roles import COMMAND_LINE
from margin_admin.webhooks import endpoints
from tests.margin_admin.webhooks.feed import Sample
from tests.margin_admin.webhooks.receiver import Receiver


@pytest.fixture(autouse=True)
def _sample_events(monkeypatch):
    monkeypatch.setattr(reading, "RESOURCES", reading.RESOURCES | {"sample": Sample()})


@pytest.fixture
def receiver(settings):
    settings.WEBHOOK_HOSTS = ["127.0.0.1"]
    with Receiver() as started:
        yield started


@pytest.fixture
def hooked(desk, receiver):
    """The viewer's endpoint, with its secret in `plain`. Nothing has happened on the desk yet."""
    endpoint, secret = endpoints.add(COMMAND_LINE, desk.viewer, receiver.url)
    endpoint.plain = secret
    return endpoint
