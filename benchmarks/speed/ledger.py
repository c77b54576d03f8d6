"""One account's busy day, and the bank's files. It reports processor time, which a busy machine does not lengthen."""

import datetime as dt
import time
from collections.abc import Callable
from decimal import Decimal
from functools import partial
from typing import Any

import time_machine
from django.db import connection, reset_queries, transaction
from django.test import Client
from django.test.utils import CaptureQueriesContext

from benchmarks.speed.measuring import report
from charges.calls.ledger.settling import settle
from charges.calls.models import Call, RecordedPayment
from charges.desk.deliveries.intake import deliver
from charges.feeds.sources import Source
from charges.feeds.store import book
from charges.runs.models import current
from charges.runs.queueing import queue_run
from margin_admin.clock import AsOf, in_new_york
from margin_admin.governance.audit import locked
from margin_admin.governance.models import User
from margin_admin.governance.roles import COMMAND_LINE
from margin_admin.governance.users.administration import issue_token
from margin_admin.jobs import leases, worker

SMALL, LARGE = 1_000, 10_000
_MONDAY, _TUESDAY = dt.date(2026, 3, 2), dt.date(2026, 3, 3)
_OPENING = 10_000_000
_A_DAY = 20  # of the bank's entries
_BOOK = {
    "members": "member,name,kind,capital\nALDER,Sample Dealer,direct,9000000000",
    "accounts": "account,member,division,type\nALDER-D,ALDER,GSD,dealer",
    "securities": "security,type,coupon,maturity\nNOTE,treasury,4,2031-02-15",
    "prices": f"as_of,security,price\n{_MONDAY},NOTE,100",
    "positions": f"as_of,account,security,quantity,contract_price\n{_MONDAY},ALDER-D,NOTE,1000000,100",
    "var": f"as_of,account,var\n{_MONDAY},ALDER-D,3000000",
    "deposits": f"as_of,account,amount\n{_MONDAY},ALDER-D,{_OPENING}",
}


def _deliver(**feeds: str) -> None:
    deliver(COMMAND_LINE, [Source(f"{name}.csv", rows.encode()) for name, rows in feeds.items()])


def _times(count: int) -> list[dt.datetime]:
    start = in_new_york(_TUESDAY, dt.time(8))
    return [start + dt.timedelta(seconds=2 * place) for place in range(count)]


def _deliver_balances(count: int) -> None:
    """Each is $100 above the last, but every fifth gives back $30."""
    rows = ["as_of,account,amount"]
    amount = _OPENING
    for place, at in enumerate(_times(count)):
        amount += -30 if place % 5 == 4 else 100
        rows.append(f"{at + dt.timedelta(seconds=1):%Y-%m-%d %H:%M:%S},ALDER-D,{amount}")
    _deliver(deposits="\n".join(rows))


def _store_payments(count: int) -> None:
    payments = []
    for place, at in enumerate(_times(count)):
        payments.append(RecordedPayment(account_id="ALDER-D", amount=100, reference=f"Wire {place}", made_at=at))
    RecordedPayment.objects.bulk_create(payments)
    with locked():
        settle(COMMAND_LINE, ["ALDER-D"], payments[0].made_at, cash_moved=True)


def _store_calls_and_pay_them(count: int) -> None:
    """Half as many calls as balances, each of which takes two or three to pay."""
    run = current(kind="cycle").get()
    check = AsOf(_TUESDAY, dt.time(7, 45))
    same = {"run": run, "account_id": "ALDER-D", "division": "GSD", "as_of": check}
    same |= {"component": "intraday_supplemental", "cause": "check", "called": Decimal(150), "status": "notified"}
    same |= {"notified_at": check.instant, "due_at": check.instant + dt.timedelta(hours=9)}
    Call.objects.bulk_create(Call(participant=f"FUND{place}", **same) for place in range(count // 2))
    _deliver_balances(count)


def _processor_seconds(step: Callable[[], Any]) -> float:
    start = time.process_time()
    step()
    return time.process_time() - start


def _get(client: Client, url: str) -> None:
    if client.get(url).status_code != 200:
        raise SystemExit(f"This failed: {url}")


def _day(store: Callable[[int], None], count: int, client: Client) -> dict[str, float]:
    with transaction.atomic():
        found = {"store and settle": _processor_seconds(partial(store, count))}
        found["ledger page"] = _processor_seconds(partial(_get, client, "/admin/calls/ledger/?account=ALDER-D"))
        found["ledger API"] = _processor_seconds(partial(_get, client, "/api/v1/ledgers/ALDER-D/"))
        transaction.set_rollback(True)
    book.forget()
    return found


def _entry(day: dt.date, place: int) -> tuple[str, str, int, str]:
    """Most are credits that name the account. One in twenty reverses the one before, and one names nobody."""
    at = f"{dt.datetime.combine(day, dt.time(8)) + dt.timedelta(seconds=2 * place):%Y-%m-%dT%H:%M:%S}"
    if place % 20 == 19:
        return at, f"FW-{day}-{place - 1}", -(99 + place), "ALDER-D"
    return at, f"FW-{day}-{place}", 100 + place, "Margin" if place % 20 == 0 else "ALDER-D"


def _statement(day: dt.date, count: int, opening: int) -> Source:
    entries = []
    closing = opening
    for place in range(count):
        at, reference, amount, remittance = _entry(day, place)
        closing += amount
        entries.append(
            f"<Ntry>{_amount(amount)}<Sts>BOOK</Sts><BookgDt><DtTm>{at}</DtTm></BookgDt>"
            f"<AcctSvcrRef>{reference}</AcctSvcrRef>"
            f"<NtryDtls><TxDtls><RmtInf><Ustrd>{remittance}</Ustrd></RmtInf></TxDtls></NtryDtls></Ntry>"
        )
    balances = ""
    for code, amount in (("OPBD", opening), ("CLBD", closing)):
        balances += (
            f"<Bal><Tp><CdOrPrtry><Cd>{code}</Cd></CdOrPrtry></Tp>{_amount(amount)}<Dt><Dt>{day}</Dt></Dt></Bal>"
        )
    statement = f"<Stmt><Id>{day}</Id>{balances}{''.join(entries)}</Stmt>"
    return Source("camt053.xml", f"<Document><BkToCstmrStmt>{statement}</BkToCstmrStmt></Document>".encode())


def _amount(dollars: int) -> str:
    return f'<Amt Ccy="USD">{abs(dollars)}</Amt><CdtDbtInd>{"DBIT" if dollars < 0 else "CRDT"}</CdtDbtInd>'


def _deliver_bank_days(days: list[dt.date], at_bank: int, held: int) -> tuple[int, int]:
    """Delivers each day's entries, statement and balance at once. Returns what the bank and the account then hold."""
    bank = ["booked_at,bank_reference,amount,remittance"]
    statements = ["closed_at,closing"]
    deposits = ["as_of,account,amount"]
    for day in days:
        count = _A_DAY if day.weekday() == 2 else _A_DAY - 1  # the last is a reversal, once a week
        for place in range(count):
            at, reference, amount, remittance = _entry(day, place)
            bank.append(f"{at},{reference},{amount},{remittance}")
            at_bank += amount
            if remittance == "ALDER-D":
                held += amount
        statements.append(f"{day},{at_bank}")
        deposits.append(f"{day},ALDER-D,{held}")
    with time_machine.travel(in_new_york(days[-1], dt.time(18))):
        _deliver(bank="\n".join(bank), bank_statements="\n".join(statements), deposits="\n".join(deposits))
    return at_bank, held


def _bank_day(count: int, earlier_days: int = 0) -> tuple[float, int]:
    """The processor's seconds and the queries for a statement of this many entries, after so many weekdays of files."""
    dates = (_TUESDAY + dt.timedelta(days=place) for place in range(2 * earlier_days + 1))
    *earlier, day = [each for each in dates if each.weekday() < 5][: earlier_days + 1]
    with transaction.atomic():
        at_bank = held = _OPENING
        if earlier:  # in two lots, since a ledger reads whatever was recorded in the last few days
            at_bank, held = _deliver_bank_days(earlier[:-10], at_bank, held)
            at_bank, held = _deliver_bank_days(earlier[-10:], at_bank, held)
        statement = _statement(day, count, at_bank)
        with time_machine.travel(in_new_york(day, dt.time(18))), CaptureQueriesContext(connection) as queries:
            seconds = _processor_seconds(partial(deliver, COMMAND_LINE, [statement]))
        found = seconds, len(queries)
        transaction.set_rollback(True)
    book.forget()
    reset_queries()
    return found


def _measure_the_bank() -> None:
    _bank_day(20)  # loads the code
    small, few = _bank_day(SMALL)
    large, many = _bank_day(LARGE)
    detail = f"{large:.2f} s and {many:,} queries, against {small:.2f} s and {few:,} for {SMALL:,}"
    report(f"A statement of {LARGE:,} entries", large / small, " times", detail, at_most=12)
    young, _ = _bank_day(_A_DAY, earlier_days=20)
    old, _ = _bank_day(_A_DAY, earlier_days=250)
    detail = f"{old:.2f} s, against {young:.2f} s after a month"
    report(f"A statement of {_A_DAY} entries, after a year of them", old / young, " times", detail, at_most=1.5)


def measure() -> None:
    with time_machine.travel(in_new_york(_MONDAY, dt.time(18))):
        _deliver(**_BOOK)
        queue_run(COMMAND_LINE, "GSD", AsOf(_MONDAY), "cycle")
        for job in leases.claimable(leases.unfinished()):
            worker.work(job.pk)
    with time_machine.travel(in_new_york(_TUESDAY, dt.time(15))):
        analyst = User.objects.get(username="analyst")
        client = Client(
            SERVER_NAME="localhost", headers={"Authorization": f"Token {issue_token(COMMAND_LINE, analyst, 1)}"}
        )
        client.force_login(analyst, "allauth.account.auth_backends.AuthenticationBackend")
        _day(_deliver_balances, 10, client)  # loads the templates
        days = {
            "balances": _deliver_balances,
            "payments": _store_payments,
            "balances, paying half as many calls": _store_calls_and_pay_them,
        }
        for facts, store in days.items():
            small = _day(store, SMALL, client)
            large = _day(store, LARGE, client)
            for step, seconds in large.items():
                detail = f"{seconds:.2f} s, against {small[step]:.2f} s for {SMALL:,}"
                report(f"{LARGE:,} {facts}: {step}", seconds / small[step], " times", detail, at_most=12)
    _measure_the_bank()
