"""The second promise, with each release's own code from git: its stores open whole, and its figures stand."""

import io
import json
import shutil
import subprocess
import sys
import tarfile

import pytest
from playwright.sync_api import expect

from tests import services
from tests.books import CASES, shared
from tests.desk import PASSWORD, sign_in
from tests.outside import ROOT

pytestmark = pytest.mark.outside

COMMITS = {"0.1.0": "f245170", "0.2.0": "766c5e5"}
BOOKS = [*sorted(case.name for case in CASES.iterdir() if (case / "expected.csv").exists()), "real-market"]
# The books on which a correction since 0.2.0 bears, so that a new run differs from the release's.
CORRECTED = {
    "real-market",  # TIPS on the nominal curve
    "repo-interest",  # repos without their collateral
}
WITHOUT_LATER_CORRECTIONS = """
from charges.engine import errata
errata.ERRATA[:] = [errata.EVENING_BALANCE, errata.SHARE_CLOSES]
"""
# Several commands in one process, since starting one takes longer than most of them do.
DRIVER = """
import json, sys
import margin_admin.cli
assert margin_admin.cli.__file__.startswith(sys.argv[1])
for arguments in json.loads(sys.argv[2]):
    assert margin_admin.cli.main(arguments) == 0, arguments
"""
ONE_MORE_CLOSURE = """
import datetime, holidays
listed = holidays.financial_holidays
def with_a_closure(*arguments, categories, **named):
    days = dict(listed(*arguments, categories=categories, **named))
    return days | {datetime.date(2026, 3, 4): "A new closure"} if categories == ("public",) else days
holidays.financial_holidays = with_a_closure
"""


@pytest.fixture(scope="module", params=COMMITS)
def released(request, tmp_path_factory):
    return code_of(request.param, tmp_path_factory)


def code_of(version, tmp_path_factory):
    archive = subprocess.run([services.program("git"), "archive", COMMITS[version]], cwd=ROOT, capture_output=True)
    if archive.returncode:
        services.absent("This checkout has no git history.")
    folder = tmp_path_factory.mktemp("released")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return folder


def commands(code, store, *lines, first=""):
    arguments = json.dumps([[str(word) for word in line] for line in lines])
    done = subprocess.run(
        [sys.executable, "-c", first + DRIVER, str(code), arguments],
        cwd=store.folder,
        env=store.env | {"PYTHONPATH": str(code)},
        capture_output=True,
        text=True,
    )
    assert not done.returncode, done.stdout + done.stderr
    return done.stdout


def book_named(name):
    return shared("books/real-market") if name == "real-market" else CASES / name


def naming_no_edition(book, store):
    """A copy of the book as it was written before there were editions."""
    copy = shutil.copytree(book, store.folder / "book", copy_function=shutil.copyfile)
    if (parameters := copy / "parameters.toml").exists():
        parameters.write_text(parameters.read_text().removeprefix("edition = 2026\n"))
    return copy


def as_released(path):
    """A file's bytes, less the last column of charges.csv if that is `role`, which came after 0.2.0."""
    content = path.read_bytes()
    if not content.startswith(b"as_of,account,participant,component,amount,role\n"):
        return content
    return b"".join(line.rpartition(b",")[0] + b"\n" for line in content.splitlines())


def files_in(folder):
    return {path.relative_to(folder): as_released(path) for path in folder.rglob("*") if path.is_file()}


def writing_figures(book, folder, *flags):
    exports = [["export", name, "--out", f"{folder}/stored-{name}.csv"] for name in ("charges", "requirements")]
    return [["calculate", book, "--out", folder, *flags], *exports]


@pytest.mark.parametrize("name", BOOKS)
def test_a_released_store_verifies_adds_no_run_and_gives_the_same_figures(released, store, name):
    book = naming_no_edition(book_named(name), store)
    commands(released, store, ["import", book], ["run"], *writing_figures(book, "before"))
    said = commands(
        ROOT, store, ["verify"], ["run"], ["import", book], *writing_figures(book, "after", "--edition", 2026)
    )
    assert "All is well" in said and "Nothing is outstanding" in said and "Nothing in it is new" in said
    calculated = [] if name in CORRECTED else ["charges.csv", "requirements.csv"]
    for file in ("stored-charges.csv", "stored-requirements.csv", *calculated):
        assert as_released(store.folder / "after" / file) == (store.folder / "before" / file).read_bytes()


@pytest.mark.parametrize("released", ["0.2.0"], indirect=True)
@pytest.mark.parametrize("edition", ["2026", "2027"])
def test_only_the_corrections_change_a_byte_of_the_last_releases_result_files(released, store, edition):
    books = [*CASES.iterdir(), book_named("real-market")]

    def results(folder, code, first=""):
        lines = [["calculate", book, "--edition", edition, "--out", f"{folder}/{book.name}"] for book in books]
        stress = ["stress", CASES / "resources", "--edition", edition, "--out", f"{folder}/stress"]
        commands(code, store, *lines, stress, first=first)
        return files_in(store.folder / folder)

    before = results("before", released)
    uncorrected = results("uncorrected", ROOT, WITHOUT_LATER_CORRECTIONS)
    after = results("after", ROOT)
    assert len(before) > 2 * len(books) and before.keys() == uncorrected.keys() == after.keys()
    for name in [name for name in before if name.parts[0] == "stress"]:  # the shipped scenarios have been corrected
        own = {line for line in before.pop(name).splitlines() if line.split(b",")[2].isupper()}
        assert own and own <= set(after[name].splitlines())
    assert [name for name in before if before[name] != uncorrected[name]] == []
    assert {name.parts[0] for name in before if before[name] != after[name]} == CORRECTED


def test_a_released_store_verifies_under_a_library_that_lists_one_more_closure(released, store):
    book = naming_no_edition(CASES / "mla", store)
    commands(released, store, ["import", book], ["run"])
    said = commands(ROOT, store, ["verify"], ["calculate", book, "--edition", 2026], first=ONE_MORE_CLOSURE)
    assert "All is well" in said
    assert ",holiday," in (store.folder / "results/charges.csv").read_text()  # the closure does move a new figure


# Until the first wire is recorded too, 0.2.0 takes the $2m rise in the balance to be part of the second.
@pytest.mark.parametrize(("released", "of_the_second_wire"), [("0.1.0", 0), ("0.2.0", 2)], indirect=["released"])
def test_an_upgrade_in_mid_morning_changes_nothing_owed_and_no_wire_pays_twice(released, store, of_the_second_wire):
    scripts = store.folder / "scripts"  # away from today's code, which they would otherwise find first
    shutil.copytree(ROOT / "tests/releases/mid_morning", scripts)
    calls = {}
    for half, code in [("before", released), ("after", ROOT)]:
        env = store.env | {"PYTHONPATH": str(code)}
        command = [sys.executable, scripts / f"{half}.py"]
        done = subprocess.run(command, cwd=store.folder, env=env, capture_output=True, text=True)
        assert not done.returncode, done.stderr
        calls |= [json.loads(line[5:]) for line in done.stdout.splitlines() if line.startswith("CALLS")]
    owed = {step: [millions for _, _, millions in own] for step, own in calls.items()}
    assert owed["before"] == [0, 1, 1.5, 0, of_the_second_wire, 4]
    assert calls["before"] == calls["upgraded"] == calls["the same balances"]
    assert owed["the same wires"] == [0, 1, 1.5, 0, 0, 4]
    assert owed["approved"] == [0, 1, 1.5, 0, 0, 3]
    assert [status for _, status, _ in calls["paid"]] == ["paid"] * 6
    assert "All is well" in store("verify").stdout


@pytest.mark.parametrize("released", ["0.2.0"], indirect=True)
def test_layouts_and_requests_with_an_extra_column_outlive_the_upgrade(released, store):
    scripts = shutil.copytree(ROOT / "tests/releases/extra_column", store.folder / "scripts")
    for half, code in [("before", released), ("after", ROOT)]:
        env = store.env | {"PYTHONPATH": str(code)}
        command = [sys.executable, scripts / f"{half}.py"]
        done = subprocess.run(command, cwd=store.folder, env=env, capture_output=True, text=True)
        assert not done.returncode, done.stderr
    assert "['Bucket', 'Pot', 'Pool', 'Purse']" in done.stdout
    assert str(["stored", "withdrawn", *["stored"] * 5]) in done.stdout
    assert "All is well" in store("verify").stdout


@pytest.mark.parametrize("released", ["0.2.0"], indirect=True)
def test_returns_and_changes_become_movements_with_their_requests_and_audit_trail(released, store):
    scripts = shutil.copytree(ROOT / "tests/releases/movements", store.folder / "scripts")
    held = []
    for half, code in [("before", released), ("after", ROOT)]:
        env = store.env | {"PYTHONPATH": str(code)}
        command = [sys.executable, scripts / f"{half}.py"]
        done = subprocess.run(command, cwd=store.folder, env=env, capture_output=True, text=True)
        assert not done.returncode, done.stderr
        held += [line.removeprefix("HELD ") for line in done.stdout.splitlines() if line.startswith("HELD")]
    assert held == ["11049999.99", "11049999.99", "11660999.99"]
    assert "All is well" in store("verify").stdout


@pytest.mark.parametrize("released", ["0.2.0"], indirect=True)
def test_a_released_store_on_edition_2026_adopts_2027_with_one_request(released, store, page):
    roles = ("analyst", "approver", "senior_approver")
    users = [["user", role, "--role", role, "--password-stdin"] for role in roles]
    passwords = f"import io, sys; sys.stdin = io.StringIO('{PASSWORD}\\n' * {len(roles)})"
    book = naming_no_edition(CASES / "mla", store)
    commands(released, store, ["import", book], ["run"], *users, first=passwords)
    url = store.serve()

    sign_in(page, url, "analyst")
    page.goto(f"{url}/admin/runs/run/1/change/")
    expect(page.get_by_role("row").filter(has_text="Positions").filter(has_text="Not proved")).to_be_visible()
    page.goto(f"{url}/admin/")
    failure = page.get_by_role("link", name="has not decided whether to adopt edition 2027")
    failure.click()
    expect(page.get_by_role("button", name="Clear")).to_have_count(0)
    page.get_by_role("link", name="Open what it is about").click()
    page.get_by_role("link", name="Adopt edition 2027").click()
    page.get_by_role("link", name="Submit the request").click()
    page.get_by_label("Rationale").fill("It covers more.")
    page.get_by_label("Text of NSCC's notice").fill("Expect intraday calls.")
    page.get_by_role("button", name="Submit the request").click()
    expect(page.get_by_text("Two approvers, one of them senior")).to_be_visible()
    expect(page.get_by_text("Expect intraday calls.", exact=True)).to_be_visible()
    request = page.url

    for role in roles[1:]:
        sign_in(page, url, role)
        page.goto(f"{url}/admin/")
        expect(failure).to_be_visible()
        page.goto(request)
        page.get_by_role("button", name="Approve").click()
        page.get_by_role("button", name="Yes, approve").click()
        expect(page.get_by_text(f"Approved by {role}").first).to_be_visible()
    expect(page.get_by_role("link", name="Edition 2027 of the margin parameters")).to_have_count(3)

    assert "All is well" in commands(ROOT, store, ["migrate"], ["verify"])
    page.goto(f"{url}/admin/")
    expect(failure).to_have_count(0)
    page.goto(f"{url}/admin/governance/proposal/")
    expect(page.get_by_role("link", name="Adopt edition 2027")).to_have_count(1)
    page.goto(f"{url}/admin/parameters/editions/2027/")
    expect(page.get_by_text("This desk has adopted edition 2027")).to_be_visible()
