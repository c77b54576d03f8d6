"""The code in the manual works as it is printed."""

import re
import shutil
import subprocess
import sys
from collections import Counter
from importlib import import_module

import pytest

from tests.books import CASES, calculate
from tests.outside import ROOT

USE_THEM = """
import datetime as dt
import time_machine
from margin_admin.storage.opening import opened

with opened(), time_machine.travel(0, tick=False) as clock:
    from django.core.management import call_command
    from django.test.utils import setup_test_environment
    from charges.runs.models import current
    from margin_admin.governance import approvals
    from margin_admin.governance.models import Alert, Proposal
    from margin_admin.jobs import queue
    from tests.desk import REFERENCE, Desk, text_of
    from tests.parameters.forms import approved

    setup_test_environment()
    queue._silent.set(True)  # no broker
    call_command("check")
    desk = Desk(clock)
    def close(day):
        desk.at(f"{day} 18:00")
        desk.deliver(
            positions=f"as_of,account,security,quantity,contract_price\\n{day},ALDER-M,POOL,1000,100",
            prices=f"as_of,security,price\\n{day},POOL,100",
            var=f"as_of,account,var\\n{day},ALDER-M,5",
        )
        return desk.run()[-1]
    desk.deliver(
        members=REFERENCE["members"],
        accounts="account,member,division,type\\nALDER-M,ALDER,MBSD,dealer",
        securities="security,type,duration\\nPOOL,mortgage,5",
        pledges="date,account,amount\\n2026-03-02,ALDER-M,2000000",
    )
    assert close("2026-03-02").totals["custody"] == 0
    approved(desk, "MBSD", "custody", method="flat")
    run = close("2026-03-03")
    assert run.totals["custody"] == 2000_00 and Proposal.objects.get().notices.count() == 1
    browser = desk.browser(desk.analyst)
    for each in current():
        total = text_of(browser.get(f"/admin/runs/run/{each.pk}/figures/?account=ALDER-M&component=total"))
        assert "not computed" not in total and ("Custody charge" in total) == (each == run)
    workings = browser.get(f"/admin/runs/run/{run.pk}/figures/?account=ALDER-M&component=custody")
    assert "0.1% × $2,000,000.00" in text_of(workings)
    desk.deliver(pledges="date,account,amount\\n2026-03-03,ALDER-M,1")
    assert list(current().exclude(rerun_because="")) == [run]

    browser.post("/admin/pledges/recount/", {"reason": "To be sure."})
    approvals.approve(desk.approver, Proposal.objects.get(kind="recount"))
    desk.work()
    assert Alert.objects.first().message == "Deliveries of pledges: 2."
"""


def blocks(page):
    return re.findall(r"```(\w+)\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


def apply_diff(diff, source):
    for hunk in diff.split("--- ")[1:]:
        name, *lines = hunk.splitlines()
        before = "".join(f"{line[1:]}\n" for line in lines if line[0] in " -")
        after = "".join(f"{line[1:]}\n" for line in lines if line[0] in " +")
        text = (source / name).read_text()
        assert text.count(before) == 1, hunk
        (source / name).write_text(text.replace(before, after))


def test_every_recipe_for_extending_it_works(store):
    source = store.folder / "source"
    for folder in ("margin_admin", "members", "parameters", "charges", "templates", "tests"):
        shutil.copytree(ROOT / folder, source / folder)
    for language, code in blocks("extending.md"):
        if language == "diff":
            apply_diff(code, source)
        elif language != "sh":
            with (source / code.splitlines()[0].removeprefix("# ")).open("a") as file:
                file.write(f"\n{code}")
    store.env |= {"PYTHONPATH": str(source), "DJANGO_SETTINGS_MODULE": "margin_admin.settings"}
    done = subprocess.run([sys.executable, "-c", USE_THEM], cwd=source, env=store.env, capture_output=True, text=True)
    assert not done.returncode, done.stderr
    assert "3 runs recompute" in store("verify").stdout


def test_the_python_example_gives_the_requirement(capsys, monkeypatch):
    monkeypatch.chdir(ROOT)
    ((_, code),) = blocks("python.md")
    exec(code, {})
    required = Counter()
    for (as_of, _), row in calculate(CASES / "mla").requirements.items():
        required[as_of] += int(row["requirement"].replace(".", ""))
    assert capsys.readouterr().out.splitlines() == [f"{as_of} {cents}" for as_of, cents in required.items()]


@pytest.mark.parametrize("names", re.findall(r"^\| (`.*?`) \|", (ROOT / "docs/python.md").read_text(), re.MULTILINE))
def test_each_recommended_name_exists(names):
    first, *others = re.findall("`(.*?)`", names)
    module, _, name = first.rpartition(".")
    assert all(hasattr(import_module(module), each.lstrip(".")) for each in (name, *others))


def test_the_architecture_pages_paths_lead_to_their_functions():
    text = (ROOT / "docs/architecture.md").read_text()
    steps = re.findall(r"\| `(\S+\.py)` \| (`.*`) \|$", text, re.MULTILINE)
    assert len(steps) > 20
    for file, functions in steps:
        code = (ROOT / ("" if file.startswith("margin_admin") else "charges") / file).read_text()
        assert [
            name for name in re.findall(r"\w+", functions) if not re.search(rf"(def|class) {name}\b", code)
        ] == [], file
