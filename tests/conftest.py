import os
from argparse import Namespace
from itertools import groupby

import pytest
import time_machine
from django.core.cache import cache
from django.test import TransactionTestCase

from tests import services

os.environ["DJANGO_ALLOW_ASYNC_UNSAFE"] = "true"  # Playwright keeps an event loop in the test's thread


def _sampled(items):
    """Every fourth test of each file, and all that can run only on PostgreSQL."""
    for _, of_a_file in groupby(items, lambda item: item.path):
        for place, item in enumerate(of_a_file):
            if place % 4 == 0 or item.get_closest_marker("postgresql"):
                yield item


@pytest.hookimpl(tryfirst=True)  # before -m chooses
def pytest_collection_modifyitems(config, items):
    """The second pass, on PostgreSQL, takes only the tests that use the suite's database."""

    def wanted(item):
        if not services.ON_POSTGRESQL:
            return True
        return bool({"db", "transactional_db"} & set(item.fixturenames)) and "page" not in item.fixturenames

    items[:] = filter(wanted, items)
    if services.ON_POSTGRESQL == "sample":
        items[:] = _sampled(items)
    for item in items:
        if item.get_closest_marker("outside") or {"page", "store", "bucket"} & set(item.fixturenames):
            item.add_marker(pytest.mark.slow)
        if item.get_closest_marker("postgresql") and not services.ON_POSTGRESQL:
            item.add_marker(pytest.mark.skip(reason="It needs the suite on PostgreSQL: TEST_ON_POSTGRESQL=1."))


@pytest.fixture(scope="session", autouse=True)
def _flush_past_the_guards():
    """The database refuses to be emptied. Emptying it lays the guards again."""
    from margin_admin.governance.database import triggers

    flush = TransactionTestCase._fixture_teardown
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(TransactionTestCase, "_fixture_teardown", lambda case: (triggers.remove(), flush(case)))
        yield


@pytest.fixture(scope="session")
def django_db_modify_db_settings(django_db_modify_db_settings):
    """The suite's database is made on the edition that most tests are worked under. `new_desk` is on the default."""
    from tests.books import WORKED_UNDER

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("parameters.versions.DEFAULT_EDITION", WORKED_UNDER)
        patch.setattr("charges.desk.upgrade.DEFAULT_EDITION", WORKED_UNDER)
        yield


@pytest.fixture(autouse=True)
def woken(monkeypatch):
    """The messages that would have gone to the broker. A test does the jobs itself."""
    from charges.feeds.store import book

    sent = []
    monkeypatch.setattr("margin_admin.jobs.queue._send", lambda *message: sent.append(message))
    book.forget()
    cache.clear()
    return sent


@pytest.fixture
def desk(db, settings, tmp_path):
    """An empty store on edition 2026 with its cast of users, at 18:00 on Monday 2 March 2026 in New York."""
    from margin_admin.governance.models import AuditHead
    from tests.desk import Desk

    AuditHead.objects.update(ready=True)  # for commands: the suite's database was made by Django's own `migrate`
    settings.STORAGES = settings.STORAGES | {
        "default": {"BACKEND": "tests.desk.QuickStorage", "OPTIONS": {"location": tmp_path / "files"}}
    }
    with time_machine.travel(0, tick=False) as clock:
        yield Desk(clock)


@pytest.fixture
def new_desk(desk):
    """The same, but with the opening values that the product gives a new store."""
    from margin_admin.editions import DEFAULT_EDITION
    from parameters import versions

    versions.standing().update(withdrawn=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(versions, "DEFAULT_EDITION", DEFAULT_EDITION)
        versions.seed()
    return desk


@pytest.fixture
def called(desk):
    """The desk at 09:16 the next day. ALDER-D has lost $2,000,000, and its call is in review."""
    desk.open_book()
    desk.move("2026-03-03 09:15", 98)
    return desk


@pytest.fixture
def verdict(capsys):
    """The exit code of `verify`, and what it said."""
    from charges.commands import verify

    def run(head=None, first=None, last=None, sample=0, workers=1, resume=None):
        code = verify.main(Namespace(head=head, first=first, last=last, sample=sample, workers=workers, resume=resume))
        return code, "".join(capsys.readouterr())

    return run


@pytest.fixture
def store(tmp_path):
    """The real command, on an embedded store of its own."""
    from tests.outside import Store

    with Store(tmp_path) as made:
        yield made


@pytest.fixture
def bucket():
    """An empty bucket on an S3 server of its own."""
    from tests.operations.servers import Bucket

    with Bucket() as started:
        yield started


@pytest.fixture
def mail_server(settings):
    """An SMTP server of its own, which this process sends its letters to."""
    from tests.operations.servers import Mail

    with Mail() as started:
        settings.EMAIL_BACKEND = "django.core.mail.backends.smtp.EmailBackend"
        settings.EMAIL_HOST, settings.EMAIL_PORT = "127.0.0.1", started.port
        yield started


@pytest.fixture(scope="session")
def chromium():
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=20_000)  # as long as a click may take
    program = services.program("chromium", "chromium-browser", "google-chrome")
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--no-first-run"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=quiet)
        yield browser
        browser.close()


@pytest.fixture
def page(chromium, mail_server):
    """A laptop's window. A console error or a request to another host fails the test. Letters go by SMTP."""
    context = chromium.new_context(viewport={"width": 1366, "height": 800})
    context.set_default_timeout(20_000)
    page, trouble = context.new_page(), []
    page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
    page.on("pageerror", lambda error: trouble.append(str(error)))
    own = ("http://localhost", "http://127.0.0.1", "data:", "blob:")
    page.on("request", lambda request: request.url.startswith(own) or trouble.append(request.url))
    yield page
    context.close()
    assert not trouble


def pytest_make_parametrize_id(val, argname):
    """A zipped file holds the time, so each worker would give its test another name."""
    return argname if isinstance(val, bytes) else None
