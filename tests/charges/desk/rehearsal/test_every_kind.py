"""For every kind of request, the rehearsal changes nothing, and equals what approval and its jobs then do.

What approval did is read from the API, which shares no code with the rehearsal's comparison.
"""

import datetime as dt
from decimal import Decimal
from itertools import groupby

import pytest
from django.apps import apps
from django.core.files.base import ContentFile
from django.core.files.storage import default_storage
from django.core.mail import send_mail
from django.db import connection

from charges.engine import run as engine
from charges.runs import queueing
from charges.runs.models import Run, current
from margin_admin.clock import today
from margin_admin.governance.database import lock
from margin_admin.governance.kinds import KINDS
from margin_admin.governance.rehearsal import service
from margin_admin.governance.rehearsal.effects import What
from margin_admin.governance.rehearsal.trial import Trial
from margin_admin.governance.rehearsal.wording import summary
from margin_admin.jobs.models import Job
from margin_admin.pages.links import url_of
from tests.charges.desk.rehearsal import cases
from tests.charges.desk.rehearsal.cases import CASES, grant
from tests.desk import cycle, text_of
from tests.margin_admin.api.money import other_forms

QUICK = {"a_waiver", "a_corrected_price"}
REHEARSED = [name for name, case in CASES.items() if KINDS[case.kind].moves_money]
# All that a kind with no rehearsal may write. No figure of a run or a ledger is worked out from any of it.
HOLDS_NO_MONEY = {
    *("files", "letters", "messages", "jobs.Job", "jobs.Email"),
    *("governance.Proposal", "governance.Decision", "governance.AuditEvent", "governance.AuditHead"),
    *("governance.User", "governance.User_open_to", "parameters.Notice", "stress.Disclosure"),
    "feeds.KnownLayout",  # which says only how files that are still to come will be read
    *("webhooks.Endpoint", "changes.Change"),  # which only tell other systems
}


@pytest.fixture(autouse=True)
def _a_host_for_webhooks(settings, monkeypatch):
    settings.WEBHOOK_HOSTS = ["hooks.example"]
    monkeypatch.delattr("margin_admin.webhooks.posting.connected")  # so that nothing can go out


def marked(names):
    return [pytest.param(name, marks=() if name in QUICK else pytest.mark.slow) for name in names]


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


@pytest.fixture
def everything(tmp_path, mailoutbox, woken):
    """Reads every row of every table, every stored file, and all that has been sent or waits for a commit."""

    def read():
        models = apps.get_models(include_auto_created=True)
        rows = {model._meta.label: list(model._base_manager.order_by("pk").values_list()) for model in models}
        files = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
        return rows | {"files": files, "letters": len(mailoutbox), "messages": len(woken + connection.run_on_commit)}

    return read


def changed(before, after):
    return {name for name in before if before[name] != after[name]}


@pytest.fixture
def traces(monkeypatch, everything):
    """For each rehearsal, what it left changed. The first matters most, since a second would write the same files."""
    found = []
    effects = Trial.effects

    def watched(trial):
        before = everything()
        try:
            return effects(trial)
        finally:
            found.append(changed(before, everything()))

    monkeypatch.setattr(Trial, "effects", watched)
    return found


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


def at_once(effects):
    """The changes that approval is to make by itself, in the form that `differences` gives."""
    found = []
    for change in effects.changes:
        was, becomes = change.before or None, change.after or None
        if not change.when and change.what not in (What.LOWERING, What.NEXT_CHECK) and was != becomes:
            key = f"new on {change.account}" if change.key.startswith("new ") else change.key
            found.append((str(change.what), key, was, becomes))
    return sorted(found, key=lambda each: each[:2])


def standing(api, account):
    (ledger,) = (each for each in listed(api, "ledgers") if each["account"] == account)
    fields = {"required": "required_now", "owed": "owed", "held": "held"}
    return {name: Decimal(ledger[field]) for name, field in fields.items()}


def pending(desk, case):
    proposal = case.ask(desk)
    desk.work()
    proposal.refresh_from_db()
    assert (proposal.kind, proposal.status) == (case.kind, "pending")
    return proposal


def assert_all_see(desk, proposal, effects, letters):
    """The asker's page, the approver's page and email, and the API."""
    sentences = [summary(effects), *effects.notes, *effects.replaces[:10]]  # a page shows ten rows of a table
    texts = [text_of(desk.browser(reader).get(url_of(proposal))) for reader in (desk.analyst, desk.approver)]
    (letter,) = (each for each in letters if each.subject.endswith(f"Approval wanted: {proposal.title}"))
    assert desk.approver.email in letter.recipients()
    assert [sentence for sentence in sentences for text in (*texts, letter.body) if sentence not in text] == []
    given = desk.api(desk.viewer).get(f"/api/v1/requests/{proposal.pk}/").json()["rehearsal"]
    assert (given["summary"], given["notes"], given["replaces"]) == (summary(effects), effects.notes, effects.replaces)
    figures = [(each["key"], each["before"], each["after"]) for each in effects.as_json()["changes"]]
    assert [(each["key"], each["before"], each["after"]) for each in given["changes"]] == figures


def called_by_a_check(desk, api):
    """Runs a check now, and returns what it calls from each account."""
    earlier = {call["id"] for call in listed(api, "calls")}
    queueing.start(desk.analyst, "GSD")
    desk.work()
    return {call["account"]: Decimal(call["owed"]) for call in listed(api, "calls") if call["id"] not in earlier}


def required_at_noon(desk, api, day):
    """Runs that day's noon cycle. A later day is given the same positions and prices."""
    is_later = day > today()
    desk.at(f"{day} 12:01")
    if is_later:
        desk.deliver(**cycle(f"{day} 12:00"))
    desk.run()
    return observed(api)


def test_every_kind_has_a_case():
    assert {case.kind for case in CASES.values()} == set(KINDS)


@pytest.mark.parametrize("name", marked(REHEARSED))
def test_the_rehearsal_changes_nothing_and_equals_the_approval(desk, name, settings, traces, mailoutbox, engine_runs):
    case = CASES[name]
    if case.is_large:
        settings.LARGE_UPLOAD_BYTES = 1
    proposal = pending(desk, case)
    shown = service.latest(proposal).effects
    assert not shown.faults and not shown.obstacles
    assert_all_see(desk, proposal, shown, mailoutbox)

    api = desk.api(desk.viewer)
    before, stood = observed(api), standing(api, case.account)
    grant(desk, proposal)
    assert not Job.objects.exclude(status=Job.Status.DONE).exists()
    assert not Run.objects.filter(status=Run.Status.FAILED).exists() and not current().exclude(rerun_because="")
    assert differences(before, observed(api), api) == at_once(shown)
    assert summary(shown) in text_of(desk.browser(desk.viewer).get(url_of(proposal)))
    assert not set(other_forms(api.get("/api/v1/events/?page_size=1000").json()))
    moves = {figure: amount - stood[figure] for figure, amount in standing(api, case.account).items()}

    if at_the_check := {change.account: change.after for change in shown.of(What.NEXT_CHECK)}:
        assert called_by_a_check(desk, api) == at_the_check
        moves["next_check"] = at_the_check[case.account]
    for day, later in groupby((change for change in shown.changes if change.when), lambda change: change.when):
        required = required_at_noon(desk, api, day)
        for change in later:
            assert required[What.REQUIREMENT, change.account] == change.after
            if change.account == case.account:
                moves["later"] = change.after - change.before

    assert {figure: amount for figure, amount in moves.items() if amount} == case.moves
    assert traces and not any(traces)
    assert not any(engine_runs)


@pytest.mark.parametrize("name", marked(name for name in CASES if name not in REHEARSED))
def test_a_kind_with_no_rehearsal_writes_nothing_that_margin_or_money_rests_on(desk, name, everything):
    proposal = pending(desk, CASES[name])
    before = everything()
    grant(desk, proposal)
    assert changed(before, everything()) <= HOLDS_NO_MONEY
    assert not service.latest(proposal)
    assert desk.browser(desk.viewer).get(url_of(proposal)).status_code == 200


@pytest.mark.slow
def test_a_kind_that_writes_outside_the_store_would_be_caught(desk, monkeypatch, traces, woken):
    def apply(proposal, by):
        default_storage.save("left", ContentFile(b"behind"))
        send_mail("Sent", "Too soon.", None, [desk.alder.email])
        woken.append("a worker")

    monkeypatch.setattr(KINDS["relief"], "apply", apply)
    cases.a_waiver(desk)
    assert traces == [{"files", "letters", "messages"}]
