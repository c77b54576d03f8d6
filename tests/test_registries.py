"""Each app's registry is the one place that lists what it adds."""

from importlib import import_module

from margin_admin.governance.kinds import KINDS
from tests.outside import ROOT

SOURCE = [
    path for package in ("margin_admin", "members", "parameters", "charges") for path in (ROOT / package).rglob("*.py")
]


def test_every_kind_of_request_is_listed_by_its_own_app():
    listed = []
    for path in SOURCE:
        if path.name == "registry.py":
            app = ".".join(path.parent.relative_to(ROOT).parts)
            own = getattr(import_module(f"{app}.registry"), "REQUESTS", ())
            assert all(kind.__module__.startswith(f"{app}.") for kind in own)
            listed += [kind.key for kind in own]
    assert sorted(listed) == sorted(KINDS)


def test_nothing_else_registers_a_job_a_step_or_an_endpoint():
    marks = ("register(Work(", "TICK_STEPS.", 'add_endpoint("')
    assert {path.name for path in SOURCE if any(mark in path.read_text() for mark in marks)} == {"registry.py"}
