"""Probes, logs and metrics."""

import json
import logging

import pytest
import structlog
from prometheus_client.parser import text_string_to_metric_families

from charges.calls.lifecycle import release
from charges.runs import queueing
from margin_admin import logs


@pytest.fixture
def lines(caplog):
    """What production would write."""
    described = logs.configuration(as_json=True, level="INFO")["formatters"]["events"]
    caplog.handler.setFormatter(structlog.stdlib.ProcessorFormatter(described["processor"]))
    caplog.set_level(logging.INFO, "margin_admin")
    return lambda: [json.loads(line) for line in caplog.text.splitlines() if line.startswith("{")]


def test_probes_answer_by_address_and_readiness_needs_the_file_store(desk, client, tmp_path, monkeypatch):
    monkeypatch.setattr("margin_admin.health._broker", lambda: None)
    (tmp_path / "files").touch()
    assert client.get("/healthz", headers={"Host": "10.0.0.7"}).json() == {"status": "ok"}
    reply = client.get("/readyz")
    assert (reply.status_code, reply.json()["files"]) == (503, "unreachable")
    (tmp_path / "files").unlink()
    assert client.get("/readyz", headers={"Host": "10.0.0.7"}).status_code == 200


def test_a_request_is_logged_with_its_id_and_without_a_reset_key(desk, client, lines):
    reply = client.get("/accounts/password/reset/key/1-very-secret/", headers={"X-Request-ID": "no good"})
    assert lines()[-1]["request_id"] == reply["X-Request-ID"] != "no good"
    assert "very-secret" not in str(lines())


def test_a_run_is_logged_with_its_id(desk, lines):
    run = desk.open_book()
    assert [line["event"] for line in lines() if line.get("run_id") == run.pk] == ["job done"]


def test_metrics_are_closed_without_the_token(desk, client, settings):
    assert client.get("/metrics", headers={"Authorization": "Bearer "}).status_code == 401
    settings.METRICS_TOKEN = "made-up"
    assert client.get("/metrics", headers={"Authorization": "Bearer wrong"}).status_code == 401
    assert desk.browser(desk.senior).get("/metrics").status_code == 401


def test_metrics_give_run_time_lateness_queue_depth_and_overdue_calls(called, client, settings):
    settings.METRICS_TOKEN = "made-up"
    release.release(called.analyst, called.call)
    called.work()
    queueing.start(called.analyst, "GSD")
    called.at("2026-03-03 12:10")
    text = client.get("/metrics", headers={"Authorization": "Bearer made-up"}).content.decode()
    found = {
        (sample.name.removeprefix("margin_admin_"), *sample.labels.values()): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }
    assert ("run_seconds", "GSD", "cycle") in found
    assert found["cycle_lateness_seconds", "GSD"] == 600
    assert (found["queue_depth", "live"], found["queue_depth", "studies"]) == (1, 0)
    assert found["queue_lateness_seconds", "live"] == (2 * 60 + 54) * 60
    assert (found["overdue_calls", "GSD"], found["overdue_calls", "NSCC"]) == (1, 0)
