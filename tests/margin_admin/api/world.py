"""A desk with one of every kind of record, and a way to add one more of each."""

import datetime as dt
from contextlib import contextmanager
from decimal import Decimal
from unittest import mock

from allauth.account.forms import default_token_generator
from allauth.account.utils import user_pk_to_url_str
from django.db import connection

from charges.bank.models import BankEntry
from charges.calls.lifecycle import release
from charges.calls.models import Call, Movement, RecordedPayment, Relief, Uncalled
from charges.calls.movements import asked, service
from charges.calls.payments import recording
from charges.calls.relief import waivers
from charges.desk.deliveries import intake, uploads
from charges.feeds.columns.answers import Answers
from charges.feeds.models import Arrival, Delivery, KnownLayout, Upload
from charges.feeds.sources import Hints, Source
from charges.packs import service as packs
from charges.packs.models import Pack
from charges.runs.models import Charge, Requirement, Run, Suspect, current
from charges.stress.disclosure import publishing
from charges.stress.disclosure.quarter import Quarter
from charges.stress.models import StressTest
from charges.studies import services
from charges.studies.models import Study
from margin_admin.clock import now
from margin_admin.governance import alerts, approvals
from margin_admin.governance.audit import locked
from margin_admin.governance.models import Alert, Evidence, Rehearsal
from margin_admin.governance.roles import COMMAND_LINE
from margin_admin.governance.users import administration
from margin_admin.jobs.models import Email
from margin_admin.webhooks.models import Attempt, Endpoint
from members.models import Account, Relationship
from parameters import changes, notices, versions
from parameters.models import Notice, ScheduleVersion
from parameters.schedules.timeline import Version
from tests.desk import cycle

FINDING = "Staff think that the trade was booked twice."


def add_a_day(desk, number):
    """The close of 2 March plus this many days, and the next morning's work."""
    day, morrow = (dt.date(2026, 3, 2) + dt.timedelta(days=number + more) for more in (0, 1))
    if not number:
        desk.open_book()
    desk.at(f"{day} 18:00")
    desk.deliver(
        members=f"member,name,kind,family,capital\nM{number},Sample,direct,F{number},1\nS{number},Sample,sponsored,,",
        accounts=f"account,member,division,type\nALDER-{number},ALDER,GSD,sponsored_omnibus",
        relationships=f"account,participant\nALDER-{number},S{number}",
        securities=f"security,type,coupon,maturity\nNOTE{number},treasury,4,2033-02-15",
        collateral=f"as_of,account,security,quantity\n{day},ALDER-{number},CASH,2e6\n{day},ALDER-{number},BOND,2e6",
        **cycle(day),
    )
    desk.run()
    desk.move(f"{morrow} 09:15", 98)
    call = Call.objects.filter(status="review").get()
    evidence = [("ticket.txt", b"A made-up ticket.")]
    relief = waivers.request_relief(desk.analyst, call, "trade_error", FINDING, Decimal(500_000), evidence=evidence)
    approvals.approve(desk.approver, relief.proposal)
    desk.move(f"{morrow} 09:30", 98)
    recording.report(desk.feed, call.account, Decimal(1000), f"Wire {number}", call=call)
    desk.deliver(bank=f"booked_at,bank_reference,amount,remittance\n{morrow} 09:29,FW-{number},700,Margin")
    account = Account.objects.get(pk=f"ALDER-{number}")
    approvals.approve(desk.approver, service.request(desk.alder, account, {"BOND": -1000}))
    service.request(desk.alder, account, {"CASH": 1000})
    desk.deliver(repo_rates=f"date,rate\n{day},4\n{morrow},{40 + number}")  # suspect
    approvals.approve(desk.approver, approvals.submit(desk.analyst, draft_notice(desk)))
    uploads.queue(
        uploads.keep_files(
            desk.analyst, Upload.Step.PREVIEW, [Source("prices.csv", b"as_of,security,price\nno,NOTE,1")]
        )
    )
    services.study_former_rule(desk.analyst, "mla", day, day)
    packs.ask(desk.analyst, dt.date(2026, 1, 1), dt.date(2026, 1, 1))  # with no run to compute again
    user = administration.add(COMMAND_LINE, f"user{number}")
    administration.issue_token(COMMAND_LINE, user, 1)
    with locked():
        alerts.alert(f"sample {number}", alerts.Level.WARNING, "A made-up warning.")
    desk.work()


def draft_notice(desk):
    return notices.propose(desk.analyst, notices.wording("GSD", "general", "Hours", "As usual.", None), FINDING)


def _a_draft_of_a_parameter(desk):
    stored = versions.line_of("GSD", "minimum")[-1].version.values
    higher = stored.model_copy(update={"amount": 5e6})
    return changes.draft(desk.analyst, Version("GSD", higher, dt.date(2026, 6, 1)), FINDING)


def _a_disclosure(desk):
    with mock.patch.object(publishing, "today", lambda: dt.date(2026, 4, 1)):
        disclosure = publishing.propose(desk.analyst, Quarter(2026, 1), "", FINDING)
    approvals.approve(desk.approver, disclosure.proposal)
    return disclosure


def _questions_about_a_column(desk):
    """The keys of an upload that awaits an answer, and of a layout that is read as before the upgrade."""
    content = b"as_of,account,amount,Bucket\n2026-03-03 12:01,BIRCH-S,10000000,Main\n"
    upload = uploads.preview(desk.analyst, [Source("deposits.csv", content)])
    delivery = intake.deliver(desk.feed, [Source("deposits.csv", content, Hints(answers=Answers(as_before=True)))])
    layout = KnownLayout.objects.get()
    return {"question": upload.pk, "unanswered": delivery.pk, "layout": layout.pk, "headers": layout.key}


def an_arrival(number=0):
    receipt = {"summary": "It was refused.", "faults": [{"problem": "It is empty."}]}
    receipt |= {"contents": [], "notes": [], "proved": []}
    key = f"2026-03-03-12010{number}-0badf00d"
    return Arrival.objects.create(key=key, name="var.csv", status="refused", receipt=receipt)


def an_attempt_at_a_webhook(desk):
    """The endpoint is removed, so that nothing can be sent to it."""
    endpoint = Endpoint.objects.create(user=desk.viewer, url="https://hooks.example/", status="removed", cursor=1)
    failed = {"outcome": "failed", "answer": "500 Internal Server Error"}
    return Attempt.objects.create(endpoint=endpoint, event=1, type="call.raised", at=now(), milliseconds=1, **failed)


def furnish(desk):
    """The key of a real record of each kind. Those that belong to a member are ALDER's."""
    add_a_day(desk, 0)
    check = desk.move("2026-03-03 09:45", 94)
    release.release(desk.analyst, call := desk.call)
    pending = waivers.request_relief(desk.second_analyst, call, "other", FINDING)
    noon = cycle("2026-03-03 12:00")
    desk.at("2026-03-03 12:01")
    desk.deliver(**noon)
    desk.run()
    desk.deliver(positions="as_of,account,security,quantity,contract_price\n2026-03-03 12:01,ALDER-D,NOTE0,1,100")
    desk.run()
    prices = Source("prices.csv", b"as_of,security,price\n2026-03-03 12:02,NOTE,99\n")
    user = desk.second_approver
    disclosure = _a_disclosure(desk)
    attempt = an_attempt_at_a_webhook(desk)
    return {
        "alert": Alert.objects.first().pk,
        "arrival": an_arrival().pk,
        "asked": asked.submitted().get(status="pending").pk,
        "attempt": attempt.pk,
        "call": call.pk,
        "movement": Movement.objects.first().pk,
        "charge": Charge.objects.filter(account="ALDER-S", component="var_charge").first().pk,
        "check": check.pk,
        "cycle": current(kind="cycle").first().pk,
        "delivery": Delivery.objects.filter(status="stored").first().pk,
        "disclosure": disclosure.pk,
        "disclosed": min(disclosure.files),
        "draft": draft_notice(desk).pk,
        "email": Email.objects.first().pk,
        "entry": BankEntry.objects.first().pk,
        "evidence": Evidence.objects.first().pk,
        "failed": Run.objects.filter(status="failed").first().pk,
        "notice": Notice.objects.first().pk,
        "pack": Pack.objects.first().pk,
        "parameter_draft": _a_draft_of_a_parameter(desk).pk,
        "payment": RecordedPayment.objects.first().pk,
        "pending": pending.pk,
        "preview": intake.save_preview(desk.analyst, [prices]).pk,
        "reference": Notice.objects.first().reference,
        "relationship": Relationship.objects.filter(account="ALDER-S").first().pk,
        "relief": Relief.objects.last().pk,
        "rehearsal": Rehearsal.objects.first().pk,
        "request": pending.proposal_id,
        "requirement": Requirement.objects.first().pk,
        "reset": f"{user_pk_to_url_str(user)}-{default_token_generator.make_token(user)}",
        "stress": StressTest.objects.first().pk,
        "study": Study.objects.first().pk,
        "suspect": Suspect.objects.first().pk,
        "uncalled": Uncalled.objects.first().pk,
        "upload": Upload.objects.first().pk,
        "user": user.pk,
        "version": ScheduleVersion.objects.first().pk,
        "webhook": attempt.endpoint_id,
    } | _questions_about_a_column(desk)


@contextmanager
def writes():
    """Every statement that would change a table. A session may note when it was last used."""
    seen = []

    def note(execute, statement, *rest):
        if statement.lstrip().upper().startswith(("INSERT", "UPDATE", "DELETE")) and "django_session" not in statement:
            seen.append(statement[:80])
        return execute(statement, *rest)

    with connection.execute_wrapper(note):
        yield seen
