"""For every kind of request, the rehearsal changes nothing, and equals what approval and its jobs then do.

What approval did is read from the API, which shares no code with the rehearsal's comparison.
"""

import datetime as dt
from decimal import Decimal

import pytest
from django.apps import apps

from charges.engine import run as engine
from margin_admin.governance.database import lock
from margin_admin.governance.kinds import KINDS, kind_of
from margin_admin.governance.rehearsal import service
from margin_admin.governance.rehearsal.effects import What
from margin_admin.governance.rehearsal.wording import summary
from margin_admin.pages.links import url_of
from tests.charges.desk.rehearsal import cases
from tests.charges.desk.rehearsal.cases import CASES, grant
from tests.desk import cycle, text_of

QUICK = {"a_waiver", "a_corrected_price"}
EVERY_CASE = [pytest.param(name, marks=() if name in QUICK else pytest.mark.slow) for name in CASES]


@pytest.fixture(autouse=True)
def engine_runs(monkeypatch):
    """For each time that the engine has run, whether that was under the lock."""
    runs = []
    open_sheet = engine.open_sheet

    def spy(*arguments):
        runs.append(lock.is_held_here())
        return open_sheet(*arguments)

    monkeypatch.setattr(engine, "open_sheet", spy)
    return runs


def everything(folder, mailoutbox, woken):
    """Every row of every table, every stored file, and all that has been sent."""
    models = apps.get_models(include_auto_created=True)
    kept = {model._meta.label: list(model._base_manager.order_by("pk").values_list()) for model in models}
    files = {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    return kept | {"files": files, "mail": len(mailoutbox), "messages": len(woken)}


def listed(api, path):
    answer = api.get(f"/api/v1/{path}/", {"page_size": 1000})
    assert answer.status_code == 200, answer.content
    assert not answer.json()["next"]
    return answer.json()["results"]


def observed(api):
    """Each figure that a rehearsal speaks of, by what it is and by its account or call."""
    found = {}
    by_time = sorted(listed(api, "requirements"), key=lambda row: row["as_of"].ljust(16, "~"))  # a close is last
    for row in by_time:
        found[What.REQUIREMENT, row["account"]] = max(Decimal(row["requirement"]), Decimal(row["floor"] or 0))
    for ledger in listed(api, "ledgers"):
        found[What.HELD, ledger["account"]] = Decimal(ledger["held"])
    for movement in listed(api, "movements"):
        if movement["status"] == "set_aside":
            found[What.SET_ASIDE, movement["account"]] = Decimal(movement["returned"])
    for call in listed(api, "calls"):
        key = str(call["id"])
        found[What.STATUS, key] = call["status"]
        found[What.DEADLINE, key] = call["due_at"] and dt.datetime.fromisoformat(call["due_at"])
        for what, field in ((What.CALL, "owed"), (What.PAID, "paid"), (What.LOWERED, "lowered")):
            found[what, key] = Decimal(call[field])
    return found


def differences(before, after, api):
    """The figures that differ. A new call is known by its account, as a rehearsal cannot know its id."""
    accounts = {str(call["id"]): call["account"] for call in listed(api, "calls")}
    found = []
    for what, key in before | after:
        was, becomes = before.get((what, key)) or None, after.get((what, key)) or None
        is_new = (What.STATUS, key) in after and (What.STATUS, key) not in before
        if was != becomes:
            found.append((str(what), f"new on {accounts[key]}" if is_new else key, was, becomes))
    return sorted(found, key=lambda each: each[:2])


def foreseen(effects):
    found = []
    for change in effects.changes:
        was, becomes = change.before or None, change.after or None
        if not change.when and change.what != What.LOWERING and was != becomes:
            key = f"new on {change.account}" if change.key.startswith("new") else change.key
            found.append((str(change.what), key, was, becomes))
    return sorted(found, key=lambda each: each[:2])


def dealers_standing(api):
    ledger = next((each for each in listed(api, "ledgers") if each["account"] == "ALDER-D"), {})
    fields = {"required": "required_now", "owed": "owed", "held": "held"}
    return {name: Decimal(ledger.get(field, 0)) for name, field in fields.items()}


def test_every_kind_has_a_case():
    assert {case.kind for case in CASES.values()} == set(KINDS)


@pytest.mark.parametrize("name", EVERY_CASE)
def test_the_rehearsal_changes_nothing_and_equals_the_approval(
    desk, name, settings, tmp_path, mailoutbox, woken, engine_runs
):
    case = CASES[name]
    if case.is_large:
        settings.LARGE_UPLOAD_BYTES = 1
    proposal = case.ask(desk)
    api = desk.api(desk.viewer)
    desk.work()
    proposal.refresh_from_db()
    assert (proposal.kind, proposal.status) == (case.kind, "pending")

    expected = []
    if kind_of(proposal).moves_money:
        shown = service.latest(proposal).effects
        kept = everything(tmp_path, mailoutbox, woken)
        tried = service.try_out(proposal, may_be_slow=True).effects
        assert everything(tmp_path, mailoutbox, woken) == kept
        assert tried == shown and not shown.faults and not shown.obstacles
        for reader in (desk.analyst, desk.approver):
            assert summary(shown) in text_of(desk.browser(reader).get(url_of(proposal)))
        assert any(summary(shown) in letter.body for letter in mailoutbox if desk.approver.email in letter.recipients())
        expected = foreseen(shown)

    before, stood = observed(api), dealers_standing(api)
    grant(desk, proposal)
    assert differences(before, observed(api), api) == expected
    assert {figure: amount - stood[figure] for figure, amount in dealers_standing(api).items()} == case.moves
    assert not any(engine_runs)
    assert desk.browser(desk.viewer).get(url_of(proposal)).status_code == 200


@pytest.mark.slow
def test_what_is_foreseen_for_a_later_day_is_what_that_days_cycle_requires(desk, engine_runs):
    proposal = cases.a_higher_minimum_from_next_month(desk)
    engine_runs.clear()
    later = service.rehearse(proposal).effects.of(What.REQUIREMENT)
    assert engine_runs and not any(engine_runs)
    assert {(change.account, str(change.when)) for change in later} == {
        (account, "2026-04-01") for account in ("ALDER-D", "ALDER-S", "BIRCH-S")
    }

    grant(desk, proposal)
    desk.at("2026-04-01 18:00")
    desk.deliver(**cycle("2026-04-01"))
    desk.run()
    required = observed(desk.api(desk.viewer))
    assert [change.after for change in later] == [required[What.REQUIREMENT, change.account] for change in later]
    assert required[What.REQUIREMENT, "ALDER-D"] == 5 * cases.M
