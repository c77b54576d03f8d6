"""The main job through real processes: from a wheel, from git, and on PostgreSQL and Redis."""

import re
import site
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest
import requests

from tests import services
from tests.books import against_expected, amounts_in, shared
from tests.outside import ROOT, until

pytestmark = pytest.mark.outside


def install(store, requirement):
    """Into a new environment that borrows this one's dependencies, but not its link to the checkout."""
    environment = store.folder / "environment"
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", environment], check=True)
    packages = Path(sysconfig.get_path("purelib", vars={"base": environment}))
    (packages / "borrowed.pth").write_text("\n".join(site.getsitepackages()))
    pip = [sys.executable, "-m", "pip", "--python", environment / "bin/python", "install", "--quiet"]
    subprocess.run([*pip, "--no-deps", "--no-build-isolation", "--ignore-installed", requirement], check=True)
    assert (packages / "margin_admin/templates/pages/staff.html").exists()
    store.command = [environment / "bin/margin-admin"]


def succeeded(api, url, count):
    def all_done():
        runs = api.get(f"{url}/api/v1/runs/").json()["results"]
        assert "failed" not in [run["status"] for run in runs], runs
        return [run["status"] for run in runs] == ["succeeded"] * count

    return until(all_done, what="the cycles to start and end by themselves")


def test_from_a_wheel_it_runs_real_market_by_itself_and_serves_styled_pages(store):
    book = shared("books/real-market")
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", store.folder], cwd=ROOT, check=True
    )
    install(store, next(store.folder.glob("*.whl")))
    store("import", book, "--edition", 2026)
    url = store.serve()
    succeeded(store.api("viewer"), url, 2)
    assert not against_expected(amounts_in(store("export", "charges").stdout), book)
    styles = re.findall(r'href="(/static/[^"]+\.css)"', requests.get(f"{url}/admin/").text)
    assert styles
    for path in (*styles, "/static/unfold/css/styles.css"):
        assert requests.get(url + path).headers["Content-Type"].startswith("text/css")


def test_from_git_import_run_and_export_equal_calculate_and_twice_changes_nothing(store):
    book = shared("books/real-market")
    if not (ROOT / ".git").exists():
        services.absent("This is not a git checkout.")
    services.program("git")
    install(store, f"git+{ROOT.as_uri()}")
    store("calculate", book, "--out", "calculated")
    store("import", book)
    store("run")
    head = store("verify").stdout
    assert "nothing was stored" in store("import", book).stdout
    assert "Nothing is outstanding" in store("run").stdout
    assert store("verify").stdout == head
    assert store("export", "charges").stdout == (store.folder / "calculated/charges.csv").read_text()


def test_a_celery_worker_on_postgresql_and_redis_gives_the_same_figures(store):
    book = shared("books/real-market")
    store.use_postgresql()
    store.env["CELERY_BROKER_URL"] = services.server(services.REDIS)
    feed, url = store.api("feed"), store.serve()
    files = [("file", (path.name, path.read_bytes())) for path in book.iterdir() if path.name != "expected.csv"]
    files.append(("file", ("parameters.toml", b"edition = 2026")))
    assert feed.post(f"{url}/api/v1/deliveries/", files=files).status_code == 201
    succeeded(feed, url, 2)
    assert not against_expected(amounts_in(store("export", "charges").stdout), book)
