"""The two folders' settings, and both at work in real processes."""

import json
import random
import time

import pytest
from django.core.exceptions import ImproperlyConfigured

from margin_admin.environment.folders import inbox_and_results
from margin_admin.environment.variables import Variables
from tests.books import csv_text
from tests.desk import REFERENCE, cycle
from tests.operations.compose import Compose, services_with
from tests.outside import until


@pytest.mark.parametrize(
    ("inbox", "results", "inner", "outer"),
    [
        ("in", "in/out", "RESULTS", "INBOX"),
        ("same", "other/../same", "INBOX", "RESULTS"),
        ("var/home/files", "", "INBOX", "HOME"),
        ("", "var", "HOME", "RESULTS"),
    ],
)
def test_no_folder_may_be_inside_another(monkeypatch, tmp_path, inbox, results, inner, outer):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MARGIN_ADMIN_INBOX", inbox)
    monkeypatch.setenv("MARGIN_ADMIN_RESULTS", results)
    with pytest.raises(ImproperlyConfigured, match=f"_{inner} must not be, or be inside, MARGIN_ADMIN_{outer}"):
        inbox_and_results(Variables(), tmp_path.resolve() / "var/home")


def test_compose_mounts_the_hosts_folders_where_its_workers_look():
    needed = ["SECRET_KEY", "ALLOWED_HOSTS", "EMAIL_URL", "REDIS_PASSWORD", "POSTGRES_PASSWORD"]
    unset = dict.fromkeys(needed, "x")
    services = services_with(unset | {"MARGIN_ADMIN_INBOX": "/host/live", "MARGIN_ADMIN_RESULTS": "/host/webhooks"})
    for name, variable in (("live", "MARGIN_ADMIN_INBOX"), ("webhooks", "MARGIN_ADMIN_RESULTS")):
        assert f"/host/{name}:{services[name]['environment'][variable]}" in services[name]["volumes"]
        assert not services_with(unset)[name]["environment"][variable]


@pytest.mark.outside
@pytest.mark.faults
def test_two_schedulers_and_workers_that_are_killed_deliver_each_file_once_and_in_order(tmp_path):
    inbox, results = tmp_path / "inbox", tmp_path / "results"
    inbox.mkdir()
    chance = random.Random(1)
    with Compose(tmp_path) as house:
        house.prepare(LIVE_PROCESSES="2")
        house.env |= {"MARGIN_ADMIN_INBOX": str(inbox), "MARGIN_ADMIN_RESULTS": str(results)}
        house.env["MARGIN_ADMIN_INBOX_SECONDS"] = "2"
        house.migrate()
        house.up("live", "live-2", "webhooks", "beat", "beat-2")
        for feed, rows in (REFERENCE | cycle("2026-03-02")).items():
            (inbox / f"{feed}.csv").write_text(csv_text(rows))
        until(lambda: list(results.glob("members/BIRCH/*.pdf")), what="a statement")

        names = [f"var_{number:02}.csv" for number in range(1, 31)]
        for millions, name in enumerate(names, 11):
            (inbox / name).write_text(csv_text(cycle("2026-03-02", var=millions * 10**6)["var"]))
            time.sleep(0.01)
        for kept in (10, 18, 26):
            until(lambda kept=kept: house.count("feeds_arrival") >= kept, what="more deliveries")
            time.sleep(chance.uniform(0, 0.3))
            house.containers["live"].kill()
            house.containers["live-2"].kill()
        until(lambda: len(list(inbox.glob("processed/*/*/receipt.json"))) == 37, 180, "every receipt")

        assert [name for (name,) in house.rows("SELECT names FROM feeds_delivery ORDER BY sequence")][7:] == names
        assert sorted(path.name for path in inbox.glob("processed/*/*/var_*")) == names
        house("run")
        close = results / "cycles/2026-03-02/GSD-close"
        (run,) = house.rows("SELECT id FROM runs_run WHERE status = 'succeeded' AND kind = 'cycle'")[0]

        def is_written():
            return [json.loads(path.read_text())["run"] for path in close.glob("cycle.json")] == [run]

        until(is_written, what="the rerun's files")
        assert "ALDER-D,,var_charge,40000000.00" in (close / "charges.csv").read_text()
        assert not house.count("governance_alert WHERE key LIKE 'inbox%' OR key LIKE 'results%'")
