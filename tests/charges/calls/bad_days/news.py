"""How the house hears of the truth: balances, reports and the bank's files, at once or late, and perhaps twice."""

from functools import partial

from charges.calls.models import Call, RecordedPayment
from charges.calls.payments import recording
from charges.desk.deliveries.intake import deliver
from charges.feeds.sources import Source
from margin_admin.clock import NEW_YORK, AsOf
from margin_admin.errors import Conflict
from margin_admin.governance.audit import locked
from margin_admin.governance.roles import COMMAND_LINE
from tests.charges.feeds.bank.camt import HOUSE, camt, entry

PLEDGER = "BIRCH-D"  # the others have only cash, in the deposits feed


class News:
    def __init__(self, desk, dice, note, truth):
        self.desk, self.dice, self.note, self.truth = desk, dice, note, truth
        self.has_a_bank = dice.random() < 0.7
        self.gives_closing_times = dice.random() < 0.6  # or a statement has only its date, and so takes in the evening
        self.late = []
        self.closed_at = None

    def send(self, fact, chance_of_late=0.3):
        if self.dice.random() < chance_of_late:
            self.note("late facts", fact.func.__name__)
            self.late.append(fact)
        else:
            fact()

    def a_late_fact_arrives(self):
        if not self.late:
            return False
        fact = self.late.pop(self.dice.randrange(len(self.late)))
        self.note("late arrivals", fact.func.__name__, *fact.args)
        fact()
        if self.dice.random() < 0.3:
            self.note("repeated facts")
            fact()

    def balances(self, as_of, struck_at, holdings):
        """Delivers these accounts' holdings."""
        return self.desk.deliver(**self.rows_of(as_of, struck_at, holdings))

    def rows_of(self, as_of, struck_at, holdings):
        feeds = {}
        for account, held in holdings.items():
            self.truth[account].balances[struck_at] = held
            row = {"as_of": as_of, "account": account}
            if account == PLEDGER:
                par = {"CASH": held.cash, "BILL": held.bill}
                feeds["collateral"] = [row | {"security": name, "quantity": par[name]} for name in par]
            else:
                feeds.setdefault("deposits", []).append(row | {"amount": held.cash})
        return feeds

    def report(self, wire, call):
        named = call and Call.objects.get(pk=call)
        payment = RecordedPayment(account_id=wire.account, amount=wire.legs.cash, reference=wire.reference, call=named)
        payment.made_at = wire.at
        payment.is_timed = True
        try:
            with locked():
                recording.store(self.desk.feed, payment)
        except Conflict:
            assert any(each.original is wire for each in self.truth[wire.account].changes), "It was never recalled"
            self.note("refused reports of a recalled wire", wire.reference)
            return
        wire.is_recorded = True

    def notify(self, change):
        if self.has_a_bank and change.legs.cash and self.dice.random() < 0.6:
            form = self.dice.choice(["csv", "052", "054"])
            self.note("CSV notifications" if form == "csv" else "camt notifications", change.reference)
            self.send(partial(self.bank_file, form, AsOf.of(change.at).day, [change]))

    def send_statement(self, day, closed_at):
        """What was booked after the last close is in this one's statement."""
        opened_at, self.closed_at = self.closed_at, closed_at
        if not self.has_a_bank:
            return
        every = [each for account in self.truth.values() for each in account.changes if each.at <= closed_at]
        booked = [each for each in every if each.legs.cash and each.at > opened_at]
        self.dice.shuffle(booked)
        closing = sum(account.at(closed_at).cash for account in self.truth.values())
        form = self.dice.choice(["csv", "053"])
        self.note("CSV statements" if form == "csv" else "camt statements", day)
        self.send(partial(self.bank_file, form, day, booked, closing, closed_at if self.gives_closing_times else None))

    def bank_file(self, form, day, changes, closing=None, closed_at=None):
        opening = (closing or 0) - sum(each.legs.cash for each in changes)
        if form == "csv":
            feeds = {"bank": [_row(each) for each in changes]} if changes else {}
            if closing is not None:
                statement = {"house_account": HOUSE, "opening": opening, "closing": closing}
                statement["closed_at"] = AsOf.of(closed_at) if closed_at else day
                feeds["bank_statements"] = [statement]
            self.desk.deliver(**feeds)
        else:
            content = camt(form, [_entry(each) for each in changes], day=str(day), opening=opening)
            if closed_at:
                timed = f"<DtTm>{closed_at.isoformat()}</DtTm>"
                content = content.replace(f"<Dt>{day}</Dt>".encode(), timed.encode())
            deliver(COMMAND_LINE, [Source("bank.xml", content)])
        for each in changes:
            each.is_heard_from_the_bank = True


def bank_reference(change):
    """A recall has its original's."""
    return f"B-{(change.original or change).reference}"


def _booked_at(change):
    return f"{change.at.astimezone(NEW_YORK):%Y-%m-%d %H:%M}"


def _row(change):
    said = {"amount": change.legs.cash, "remittance": change.quotes}
    return {"booked_at": _booked_at(change), "bank_reference": bank_reference(change)} | said


def _entry(change):
    is_reversal = change.kind == "recall"
    said = {"remittance": change.quotes, "reversal": is_reversal}
    return entry(change.legs.cash, bank_reference(change), _booked_at(change), **said)
