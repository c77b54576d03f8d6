import re
import runpy
import shlex
import traceback
from urllib.parse import quote

import pytest
from django.core import checks
from django.core.exceptions import ImproperlyConfigured
from kombu.utils.url import parse_url
from storages.backends.s3 import S3Storage

from tests.outside import ROOT

URLS = {
    "EMAIL_URL": "smtp+tls://desk:{}@127.0.0.1:587",
    "DATABASE_URL": "postgresql://desk:{}@127.0.0.1:1/margin",
    "CELERY_BROKER_URL": "amqp://desk:{}@127.0.0.1:1//",
    "CACHE_URL": "redis://:{}@127.0.0.1:1/1",
}
BROKEN_PASSWORDS = [
    "Qzx/Wvk",
    "Qzx#Wvk",
    "Qzx?Wvk",
    "Qzx[Wvk",
    "[Qzx]Wvk",
    "/QzxWvk",
    "4821/Wvk",
    "4821#Wvk",
    "Qzx℀Wvk",
]
SECRET = re.compile("Qzx|Wvk|4821", re.IGNORECASE)


@pytest.fixture
def settings_with(monkeypatch):
    """Reads the settings afresh, which connects to nothing."""

    def read(**variables):
        for name, value in variables.items():
            monkeypatch.setenv(name, value)
        return runpy.run_path(str(ROOT / "margin_admin/settings.py"))

    monkeypatch.setattr("margin_admin.logs.configuration", lambda **options: options)
    return read


def assert_is_refused_and_kept_secret(settings_with, name, value):
    with pytest.raises(ImproperlyConfigured, match=f"^{name} ") as refused:
        settings_with(**{name: value})
    assert not SECRET.search("".join(traceback.format_exception(refused.value)))


@pytest.mark.parametrize("name", URLS)
@pytest.mark.parametrize("password", BROKEN_PASSWORDS)
def test_a_password_that_breaks_its_url_is_refused_and_not_shown(settings_with, name, password):
    assert_is_refused_and_kept_secret(settings_with, name, URLS[name].format(password))


@pytest.mark.parametrize(
    ("name", "url"),
    [
        ("EMAIL_URL", "smtp+tls://desk:Qzx"),  # cut at " #"
        ("EMAIL_URL", "smtp+tls://desk:Qzxé@127.0.0.1:587"),
        ("EMAIL_URL", "smtp://127.0.0.1:99999"),
        ("EMAIL_URL", "'smtp://desk:Qzx@127.0.0.1'"),
        ("EMAIL_URL", "Qzx:Wvk@127.0.0.1"),
        ("DATABASE_URL", "//desk:Qzx@127.0.0.1/margin"),
        ("CELERY_BROKER_URL", "redis://:Qzx;Wvk@127.0.0.1:1/0"),
        ("CELERY_BROKER_URL", "amqp://127.0.0.1:1//;amqp://desk:Qzx/Wvk@127.0.0.1:2//"),
        ("CACHE_URL", "redis://:Qzx,Wvk@127.0.0.1:1/1"),
        ("MARGIN_ADMIN_PRODUCTION", "ture"),
        ("MARGIN_ADMIN_REQUIRE_TOTP", "'true'"),
        ("MARGIN_ADMIN_IDLE_MINUTES", "30 # minutes"),
        ("MARGIN_ADMIN_PROXIES", "-1"),
        ("MARGIN_ADMIN_JOB_SECONDS", "15m"),
        ("MARGIN_ADMIN_LOCK_SECONDS", "nan"),
        *((f"MARGIN_ADMIN_{name}_SECONDS", "0") for name in ("TICK", "LEASE", "JOB", "LOCK")),
        ("MARGIN_ADMIN_WAITING_WRITES", "0"),
        ("MARGIN_ADMIN_IDLE_MINUTES", "0"),
        ("MARGIN_ADMIN_URL", "margin.example.com"),
        ("MARGIN_ADMIN_LOG_LEVEL", "loud"),
        ("MARGIN_ADMIN_API_RATE", "1200"),
        ("MARGIN_ADMIN_WEBHOOK_HOSTS", "a.example,*.b.example"),
        ("MARGIN_ADMIN_WEBHOOK_HOSTS", "https://desk:Qzx@a.example"),
    ],
)
def test_a_value_that_would_be_misread_is_refused_by_name(settings_with, name, url):
    assert_is_refused_and_kept_secret(settings_with, name, url)


def test_an_encoded_password_arrives_whole(settings_with):
    password = "$a/b#c?d@e[f]g%h;i,j+k l:"
    found = settings_with(**{name: url.format(quote(password, safe="")) for name, url in URLS.items()})
    assert found["EMAIL_HOST_PASSWORD"] == found["DATABASES"]["default"]["PASSWORD"] == password
    assert parse_url(found["BROKER_URL"])["password"] == password
    assert parse_url(found["CACHES"]["default"]["LOCATION"])["password"] == password


@pytest.mark.parametrize(
    ("name", "url"),
    [
        ("EMAIL_URL", "smtp+tls://desk@house.example:a$b!c@127.0.0.1:587"),
        ("EMAIL_URL", "smtp://[::1]:25"),
        ("EMAIL_URL", "filemail:////home/a@b/mail"),
        ("DATABASE_URL", "postgresql://desk:a,b;c@127.0.0.1:1,127.0.0.1:2/margin?sslmode=require"),
        ("DATABASE_URL", "postgresql://desk@%2Frun%2Fpostgresql/margin"),
        ("DATABASE_URL", "postgresql:///margin?host=/run/postgresql"),
        ("CELERY_BROKER_URL", "amqp://desk:a@127.0.0.1:1//;amqp://desk:a@127.0.0.1:2//"),
        ("CACHE_URL", "redis://:a@127.0.0.1:1,:a@127.0.0.1:2/1"),
    ],
)
def test_an_unusual_url_that_is_sound_is_taken(settings_with, name, url):
    assert settings_with(**{name: url})["env"].str(name) == url


def test_a_value_that_starts_with_a_dollar_is_taken_as_written(settings_with):
    found = settings_with(SECRET_KEY="$HOME", MARGIN_ADMIN_PAYMENT_INSTRUCTIONS=r"$ wires: Sample Bank\nAccount #123")
    assert (found["SECRET_KEY"], found["PAYMENT_INSTRUCTIONS"]) == ("$HOME", "$ wires: Sample Bank\nAccount #123")


def test_a_blank_variable_has_its_default(settings_with):
    found = settings_with(
        MARGIN_ADMIN_PRODUCTION="True",
        SECRET_KEY="k" * 50,
        ALLOWED_HOSTS="a.example, b.example",
        EMAIL_URL="smtp://127.0.0.1",
        MARGIN_ADMIN_REQUIRE_TOTP="",
        MARGIN_ADMIN_IDLE_MINUTES="",
    )
    assert (found["REQUIRE_TOTP"], found["IDLE_MINUTES"]) == (True, 30)
    assert found["ALLOWED_HOSTS"] == ["a.example", "b.example"]


def test_the_example_quotes_every_value_so_that_an_account_number_survives():
    lines = [line for line in (ROOT / ".env.example").read_text().splitlines() if line and not line.startswith("#")]
    assert lines and all(re.fullmatch(r"\w+='[^']*'", line) for line in lines)
    (blank,) = [line for line in lines if "PAYMENT" in line]
    filled = blank.replace("''", "'US$ to account #123'")
    assert shlex.split(filled, comments=True) == ["MARGIN_ADMIN_PAYMENT_INSTRUCTIONS=US$ to account #123"]


@pytest.mark.parametrize(
    ("variables", "region"),
    [
        ({"AWS_REGION": "eu-west-2"}, "eu-west-2"),
        ({"AWS_DEFAULT_REGION": "us-east-2"}, "us-east-2"),
        ({"AWS_REGION": "eu-west-2", "AWS_DEFAULT_REGION": "us-east-2"}, "eu-west-2"),
    ],
)
def test_either_variable_gives_the_buckets_region(settings_with, variables, region):
    found = settings_with(MARGIN_ADMIN_S3_BUCKET="margin", MARGIN_ADMIN_S3_ENDPOINT="http://127.0.0.1:1", **variables)
    storage = S3Storage(**found["STORAGES"]["default"]["OPTIONS"], access_key="made-up", secret_key="made-up")
    assert storage.connection.meta.client.meta.region_name == region


@pytest.mark.parametrize(
    ("host", "password", "tls", "is_refused"),
    [
        ("mail.example", "made-up", False, True),
        ("mail.example", "made-up", True, False),
        ("mail.example", "", False, False),
        ("127.0.0.1", "made-up", False, False),
    ],
)
def test_the_deployment_check_refuses_a_mail_password_in_the_clear(settings, host, password, tls, is_refused):
    settings.EMAIL_HOST, settings.EMAIL_HOST_PASSWORD, settings.EMAIL_USE_TLS = host, password, tls
    found = checks.run_checks(tags=[checks.Tags.security], include_deployment_checks=True)
    assert ("jobs.E001" in [each.id for each in found]) is is_refused


@pytest.mark.outside
def test_a_command_names_the_variable_and_shows_no_part_of_the_password(store):
    store.env["EMAIL_URL"] = URLS["EMAIL_URL"].format("Qzx/Wvk")
    said = store("export", "charges", expect=2).stderr
    assert "EMAIL_URL" in said and "%2F" in said and not SECRET.search(said)


@pytest.mark.parametrize(
    ("sender", "is_refused"),
    [("Desk, Margin <m@house.example>", True), ("Margin Desk", True), ('"Desk, Margin" <m@house.example>', False)],
)
def test_a_sender_that_no_letter_could_carry_fails_the_deployment_check(settings, sender, is_refused):
    settings.DEFAULT_FROM_EMAIL = sender
    found = checks.run_checks(tags=[checks.Tags.security], include_deployment_checks=True)
    assert ("jobs.E002" in {error.id for error in found}) == is_refused
