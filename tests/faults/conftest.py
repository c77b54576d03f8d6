import os
import random
from pathlib import Path

import pytest

from tests import services
from tests.faults.outcome import CHECKS, Outcome, Trial, market
from tests.operations.compose import Compose
from tests.operations.house import House
from tests.operations.servers import PostgreSQL

SEED = int(os.environ.get("FAULTS_SEED", 1))
_NOTES = []


def pytest_terminal_summary(terminalreporter):
    if _NOTES:
        terminalreporter.section(f"faults, with FAULTS_SEED={SEED}")
        for line in _NOTES:
            terminalreporter.line(line)


@pytest.fixture
def note(request):
    """Adds to the summary what a test saw."""
    return lambda text: _NOTES.append(f"{request.node.name.removeprefix('test_')}: {text}")


@pytest.fixture
def chance(request):
    return random.Random(f"{SEED} {request.node.name}")


@pytest.fixture(scope="session")
def postgresql():
    if not Path("/proc/self").is_dir():
        services.absent("The fault suite needs Linux.")
    with PostgreSQL() as server:
        yield server


@pytest.fixture(scope="session")
def book(tmp_path_factory):
    return market(tmp_path_factory.mktemp("book"), CHECKS)


@pytest.fixture(scope="session")
def undisturbed(book, tmp_path_factory):
    with House(tmp_path_factory.mktemp("undisturbed")) as house:
        house("import", book)
        house("run")
        return Outcome.of(house)


@pytest.fixture
def embedded(book, undisturbed, tmp_path):
    with House(tmp_path) as house:
        house("import", book)
        house.add_staff()
        yield Trial(house, undisturbed)


@pytest.fixture(scope="module")
def production(request, postgresql, book, undisturbed, tmp_path_factory):
    """Two live workers. Each test takes the next few checks of the one book."""
    settings = getattr(request.module, "SETTINGS", {})
    with Compose(tmp_path_factory.mktemp("production")) as house:
        house.prepare(postgresql.url, LIVE_PROCESSES="1", MARGIN_ADMIN_LEASE_SECONDS="9", **settings)
        house.migrate()
        house.use_a_relay()
        house("import", book)
        house.add_staff()
        house.up("web", "live", "live-2", "beat")
        house.settle(1)
        yield Trial(house, undisturbed)
