import re
import sys

import pytest

from tests.outside import ROOT

KEY = "0123456789abcdef" * 4


@pytest.mark.outside
@pytest.mark.slow
def test_production_needs_its_key_and_hosts_and_then_passes_the_deployment_checks(store):
    store.env["MARGIN_ADMIN_PRODUCTION"] = "true"
    for key, hosts in (("", "margin.example.com"), ("short", "margin.example.com"), (KEY, ""), (KEY, "*")):
        store.env |= {"SECRET_KEY": key, "ALLOWED_HOSTS": hosts}
        assert "Production needs SECRET_KEY" in store("check", expect=2).stderr
    store.env |= {"SECRET_KEY": KEY, "ALLOWED_HOSTS": "margin.example.com"}
    assert "no issues" in store("check", "--deploy", "--fail-level", "WARNING").stdout


def test_the_manual_lists_every_setting():
    read = re.findall(r'env\.\w+\("([A-Z0-9_]+)"', (ROOT / "margin_admin/settings.py").read_text())
    composed = re.findall(r"\$\{(\w+)", (ROOT / "docker-compose.yml").read_text())
    manual = (ROOT / "docs/settings.md").read_text()
    assert read and not [name for name in read + composed if f"`{name}`" not in manual]


@pytest.mark.outside
@pytest.mark.slow
@pytest.mark.parametrize(
    ("start", "is_ours"),
    [
        ("import margin_admin.wsgi", True),
        ("import margin_admin.celery as c; c.signals.worker_init.send(None)", True),
        ("import margin_admin.celery", False),
    ],
)
def test_only_a_process_of_ours_collects_garbage_less(store, start, is_ours):
    store.command = [sys.executable, "-c"]
    store.env["MARGIN_ADMIN_WARM_PAGES"] = "false"
    done = store(f"import gc; usual = gc.get_threshold(); {start}; print(gc.get_threshold() > usual)")
    assert done.stdout.strip() == str(is_ours)


@pytest.mark.outside
@pytest.mark.slow
@pytest.mark.parametrize(("given", "is_ours"), [("", True), ("sys.argv[1:]", False)])
def test_only_our_own_program_lets_idle_threads_sleep_and_it_says_so_before_numpy_loads(store, given, is_ours):
    store.command = [sys.executable, "-c"]
    store.env.pop("OPENBLAS_THREAD_TIMEOUT", None)
    script = (
        "import atexit, os, sys; from margin_admin.cli import main; "
        "atexit.register(lambda: print('OPENBLAS_THREAD_TIMEOUT' in os.environ, 'numpy' in sys.modules)); "
        f"main({given})"
    )
    assert store(script, "--version").stdout.splitlines()[-1] == f"{is_ours} False"
