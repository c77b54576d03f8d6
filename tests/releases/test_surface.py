"""The first promise: what a release's docs showed still works, and the kinds that it stored are still known."""

import subprocess
import sys
from pathlib import Path

import pytest

from margin_admin import __version__
from tests.outside import ROOT

RELEASED = sorted(Path(__file__).parent.glob("*.tsv"))
# A caller or a stored value may leave these out, so one cannot become required, nor be added as required.
GIVEN = {"flag": "command", "column": "feed", "parameter": "schedule", "argument": "operation"}
WITHDRAWN = [("setting", "MARGIN_ADMIN_WARM_PAGES")]
# No docs gave their addresses.
WITHDRAWN_PAGES = ("/admin/calls/excessreturn/", "/admin/calls/collateralchange/", "/admin/feeds/sample/")


def facts(text):
    rows = [(*line.split("\t"), "")[:3] for line in text.splitlines()]
    return {(kind, name): detail for kind, name, detail in rows}


def by_position(parameters):
    stop = next((place for place, word in enumerate(parameters) if word.startswith("*")), len(parameters))
    return [word.rstrip("=") for word in parameters[:stop]]


def takes_the_same_calls(released, today):
    if not released.startswith("("):
        return True
    old, new = released.strip("()").split(), today.strip("()").split()
    in_order = by_position(new)[: len(by_position(old))] == by_position(old)
    all_taken = all(word in new or f"{word}=" in new for word in old if word != "*")
    none_added = all(word in old or word.endswith("=") or word.startswith("*") for word in new)
    return today.startswith("(") and in_order and all_taken and none_added


def breaks(released, today):
    for (kind, name), was in released.items():
        if kind == "route" and name.startswith(WITHDRAWN_PAGES):
            continue
        if (kind, name) not in today:
            yield f"{kind} {name} is gone"
        elif kind == "python" and not takes_the_same_calls(was, today[kind, name]):
            yield f"{name}{was} is now {today[kind, name]}"
        elif kind == "answer" and not was:  # it was released with no type, so any type keeps the promise
            continue
        elif kind != "python" and kind not in GIVEN and was != today[kind, name]:
            yield f"{kind} {name} was {was} and is now {today[kind, name]}"
    for (kind, name), detail in today.items():
        of_a_released_thing = (GIVEN.get(kind), name.rpartition(" ")[0]) in released
        if detail == "required" and of_a_released_thing and released.get((kind, name)) != "required":
            yield f"{kind} {name} is now required"


def test_this_release_has_its_surface_on_record():
    assert f"{__version__}.tsv" in [path.name for path in RELEASED]


def test_everything_that_was_released_still_works():
    released = [facts(path.read_text()) for path in RELEASED]
    python_names = {name for each in released for kind, name in each if kind == "python"}
    command = [sys.executable, "-m", "tests.releases.surface", *python_names]
    printed = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert not printed.returncode, printed.stderr
    today = facts(printed.stdout) | dict.fromkeys(WITHDRAWN, "")
    assert [broken for each in released for broken in breaks(each, today)] == []


@pytest.mark.parametrize("name", [*(name for _, name in WITHDRAWN), *WITHDRAWN_PAGES])
def test_the_changelog_names_what_was_withdrawn(name):
    assert f"`{name}`" in (ROOT / "CHANGELOG.md").read_text()


@pytest.mark.parametrize(
    ("released", "today", "is_kept"),
    [
        ("python\tf\t(a b=)", "python\tf\t(a b= c=)", True),
        ("python\tf\t(a * b)", "python\tf\t(a b=)", True),
        ("python\tf\t(a b)", "python\tf\t(b a)", False),
        ("python\tf\t(a b)", "python\tf\t(a * b)", False),
        ("python\tf\t(a b=)", "python\tf\t(a b)", False),
        ("python\tf\t(a)", "python\tf\t(a b)", False),
        ("python\tf\t(a)", "python\tg\t(a)", False),
        ("python\tf\t()", "python\tf", False),
        ("command\trun", "command\trun\nflag\trun --new", True),
        ("command\trun", "command\trun\nflag\trun --new\trequired", False),
        ("schedule\tGSD.mla", "schedule\tGSD.mla\nparameter\tGSD.mla new\trequired", False),
        ("schedule\tGSD.mla", "schedule\tGSD.mla\nschedule\tGSD.new\nparameter\tGSD.new rate\trequired", True),
        ("answer\tGET / 200.faults", "answer\tGET / 200.faults\tarray", True),
        ("answer\tGET / 200.faults\tarray", "answer\tGET / 200.faults", False),
        ("job\trun\tlive", "job\tcycle\tlive", False),
        ("request\trelief", "request\twaiver", False),
        ("value\tGSD.holiday.rate\t0.15", "value\tGSD.holiday.rate\t0.2", False),
        ("result\tcharges amount\t5", "result\tcharges amount\t6", False),
    ],
)
def test_what_counts_as_a_break(released, today, is_kept):
    assert (list(breaks(facts(released), facts(today))) == []) is is_kept
