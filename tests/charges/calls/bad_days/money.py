"""What members, the bank and the staff do with money. Each rule returns False if it cannot be played now."""

from decimal import Decimal
from functools import partial
from itertools import count

from charges.bank import assignments
from charges.bank.models import BankEntry
from charges.calls import queries
from charges.calls.models import Movement, RecordedPayment
from charges.calls.movements import service
from charges.calls.payments import reversals
from charges.calls.wire_references import MOVEMENT, reference_of
from charges.desk.suspects import settling
from charges.runs.suspects import findings_of, unsettled
from margin_admin.clock import now
from margin_admin.errors import Conflict
from margin_admin.governance import approvals
from margin_admin.governance.models import Proposal
from members.models import Account
from tests.charges.calls.bad_days.market import M
from tests.charges.calls.bad_days.news import PLEDGER, bank_reference
from tests.charges.calls.bad_days.truth import NEVER, Change, Holdings

OF_BALANCES = ("deposits", "collateral")


class Money:
    def __init__(self, market, news, struck_at):
        self.market, self.news, self.struck_at = market, news, struck_at
        self.desk, self.dice, self.note, self.truth = news.desk, news.dice, news.note, news.truth
        self._numbers = count(1)

    def _account(self):
        return self.dice.choice(sorted(self.truth))

    def _sum(self, most=6):
        """Often a round one, so that different things are of the same amount."""
        return Decimal(self.dice.randint(1, most) * M - self.dice.choice([0, 1]) * self.dice.randint(1, 900) * 1000)

    def _every(self, kind):
        return [each for account in self.truth.values() for each in account.of_kind(kind)]

    def _new(self, kind, account, legs, **particulars):
        return Change(kind, account, f"W{next(self._numbers):04}", legs, **{"quotes": account} | particulars)

    def _happen(self, change):
        self.market.pass_time(1)
        change.at = now()
        if change not in self.truth[change.account].changes:
            self.truth[change.account].changes.append(change)

    def _can_go(self, account, legs):
        left = self.truth[account].at(now()) + legs.going
        return left.cash > 0 and left.bill >= 0

    def _strike(self, account, chance=0.7):
        if self.dice.random() < chance:
            as_of = self.market.pass_time(1)
            self.note("balances", account)
            self.news.send(partial(self.news.balances, as_of, now(), {account: self.truth[account].at(now())}))

    # Wires

    def a_call_is_paid(self):
        calls = list(queries.open_calls())
        if not calls:
            return False
        call = self.dice.choice(calls)
        amount = self.dice.choice([call.owed, call.owed, call.owed, round(call.owed / 2, 2)])
        self._wire(call.account_id, amount, call if self.dice.random() < 0.7 else None)

    def a_member_tops_up(self):
        self._wire(self._account(), self._sum(), None)

    def a_member_sends_a_great_deal(self):
        """With no word of it, so that its balance is suspect and right."""
        account = self._account()
        held = self.truth[account].at(now())
        if held.cash > 12 * M:
            return False
        wire = self._new("wire", account, Holdings(held.cash * 9))
        self._happen(wire)
        self.note("tenfold wires", account, wire.legs.cash)
        self._strike(account, 1)

    def _wire(self, account, amount, call):
        wire = self._new("wire", account, Holdings(amount), quotes=call.reference if call else account)
        self._strike(account, 0.1)
        self._happen(wire)
        self.note("wires", account, wire.reference, amount, call)
        for _ in range(self.dice.choice([0, 1, 1, 2])):
            self.note("reports", wire.reference)
            self.news.send(partial(self.news.report, wire, call and call.pk))
        self.news.notify(wire)
        self._strike(account)

    def a_wire_is_recalled(self):
        recalled = {each.original for each in self._every("recall")}
        wires = [each for each in self._every("wire") if each not in recalled]
        wires = [each for each in wires if self._can_go(each.account, Holdings() - each.legs)]
        if not wires:
            return False
        wire = self.dice.choice(sorted(wires, key=lambda each: each.at)[-3:])
        recall = self._new("recall", wire.account, Holdings() - wire.legs, original=wire, quotes=wire.quotes)
        self._happen(recall)
        self.note("recalls", wire.account, wire.reference)
        self.news.notify(recall)
        self._strike(wire.account, 0.5)
        if self.dice.random() < 0.5:
            self.the_staff_reverse_a_payment()

    def the_staff_reverse_a_payment(self):
        for recall in self._every("recall"):
            record = self._record_of(recall.original)
            if record and not record.reversed_at and not record.as_counted.reversed_at:
                self.market.pass_time(1)
                self.note("reversals by the staff", record.reference)
                self._approve(reversals.request_reversal(self.desk.analyst, record, "Recalled."))
                recall.reversed_by_staff_at = now()
                return True
        return False

    def a_payment_is_recorded_by_mistake(self):
        call = queries.open_calls().first()
        account = call.account_id if call else self._account()
        self.market.pass_time(1)
        false = self._new("wire", account, Holdings(call.owed if call else self._sum()), at=now())
        self.note("mistaken records", account, false.reference, false.legs.cash, call)
        self.truth[account].false_records.append(false)
        self.news.report(false, call and call.pk)

    def a_mistaken_record_is_struck_out(self):
        for account in self.truth.values():
            if account.false_records:
                record = self._record_of(account.false_records.pop())
                self.note("records struck out", record.reference)
                if not record.reversed_at:
                    self._approve(reversals.request_reversal(self.desk.analyst, record, "Wrong.", was_a_mistake=True))
                return True
        return False

    def _record_of(self, wire):
        return RecordedPayment.objects.filter(reference=wire.reference, repeats=None, bank_reference="").first()

    def _approve(self, request):
        for approver in (self.desk.approver, self.desk.senior):
            if request.status == Proposal.Status.PENDING:
                approvals.approve(approver, request)
                request.refresh_from_db()

    def a_member_takes_cash_out_unasked(self):
        taken = self._new("withdrawal", self._account(), Holdings(-self._sum()))
        if not self._can_go(taken.account, taken.legs):
            return False
        self._happen(taken)
        self.note("unasked withdrawals", taken.account, taken.legs.cash)
        self.news.notify(taken)
        self._strike(taken.account)

    def a_waiting_debit_is_assigned(self):
        for taken in self._every("withdrawal"):
            if entry := BankEntry.objects.filter(status="waiting", bank_reference=bank_reference(taken)).first():
                self.note("assigned debits", taken.reference)
                self._approve(
                    assignments.request_assignment(self.desk.analyst, entry, "Theirs.", account=taken.account)
                )
                return True
        return False

    # Movements

    def a_movement_is_asked_for(self):
        called = set(queries.open_calls().values_list("account", flat=True))
        account = self.dice.choice(sorted(self.truth.keys() - called) or [PLEDGER])
        size = self._sum(most=2)
        choices = [Holdings(-size)]
        if account == PLEDGER:
            choices += [Holdings(-size, size), Holdings(size, -size), Holdings(bill=size), Holdings(bill=-size)]
        legs = self.dice.choice(choices)
        asked = {name: float(par) for name, par in {"CASH": legs.cash, "BILL": legs.bill}.items() if par}
        self.market.pass_time(1)
        try:
            request = service.request(self.desk.analyst, Account.objects.get(pk=account), asked)
        except Conflict:
            self.note("refused movements", account, asked)
            return False
        quotes = reference_of(request.pk, MOVEMENT) if legs.cash < 0 else account
        movement = self._new("movement", account, legs, request=request.pk, quotes=quotes)
        self.truth[account].changes.append(movement)
        kind = "substitutions" if len(asked) > 1 else "returns" if legs.worth < 0 else "deposits of a bond"
        self.note(kind, account, movement.reference, asked)
        approve, pay, cancel = self._approve_movement, self._pay, self._cancel
        for step in self.dice.choice([[approve, pay], [pay, approve], [pay], [approve], [approve], [approve, cancel]]):
            step(movement)

    def _live_movements(self):
        return [each for each in self._every("movement") if each.cancelled_at == NEVER]

    def a_movement_is_approved(self):
        return any(self._approve_movement(each) for each in self._live_movements() if each.approved_at == NEVER)

    def _approve_movement(self, movement):
        self.market.pass_time(1)
        try:
            self._approve(Proposal.objects.get(pk=movement.request))
        except Conflict:
            self.note("refused approvals", movement.reference)
            return False
        movement.approved_at = now()
        self.note("approved movements", movement.reference)
        return True

    def a_movement_is_paid(self):
        return any(self._pay(each) for each in self._live_movements() if each.at == NEVER)

    def _pay(self, movement):
        if not self._can_go(movement.account, movement.legs):
            return False
        self._happen(movement)
        is_approved = movement.approved_at < NEVER
        self.note("paid after approval" if is_approved else "paid before approval", movement.reference)
        self.news.notify(movement)
        self._strike(movement.account)
        return True

    def a_movement_is_cancelled(self):
        return any(self._cancel(each) for each in self._live_movements() if each.at == NEVER)

    def _cancel(self, movement):
        stored = Movement.objects.filter(proposal=movement.request).first()
        if not stored or service.bar_to_cancelling(stored):
            return False
        self.market.pass_time(1)
        self.note("cancelled movements" if movement.at == NEVER else "hidden movements", movement.reference)
        self._approve(service.request_cancellation(self.desk.analyst, stored, "Not wanted."))
        movement.cancelled_at = now()
        return True

    # Wrong balances

    def a_balance_is_wrong(self):
        account = self._account()
        as_of = self.market.pass_time(1)
        right = self.truth[account].at(now())
        delivery = self.news.balances(as_of, now(), {account: self.wrong(account, right)})
        if self.dice.random() < 0.6:
            self.news.send(partial(self.correct, as_of, now(), account), 0.8)
        else:
            self.news.send(partial(self._withdraw, delivery, now(), account), 0.8)

    def wrong(self, account, right):
        cash = {
            "slips up": right.cash * 10,
            "slips down": round(right.cash / 10, 2),
            "mispostings up": right.cash + self._sum(),
            "mispostings down": max(right.cash - self._sum(), 0),
        }
        kind = self.dice.choice(sorted(cash))
        self.note(kind, account, cash[kind], "for", right.cash)
        return Holdings(cash[kind], right.bill)

    def correct(self, as_of, struck_at, account):
        self._note_suspect("corrected suspects", struck_at, account)
        self.news.balances(as_of, struck_at, {account: self.truth[account].at(struck_at)})

    def _withdraw(self, delivery, struck_at, account):
        delivery.refresh_from_db()
        if delivery.status != "withdrawn":
            self._note_suspect("withdrawn suspects", struck_at, account)
            self.market.withdraw(delivery)
        self.truth[account].balances.pop(struck_at, None)

    def _note_suspect(self, kind, struck_at, account):
        if any((account, struck_at) in self.balances_in(each) for each in unsettled()):
            self.note(kind, account)

    def balances_in(self, suspect):
        """The account and time of each balance that a suspect is about."""
        if suspect.feed not in OF_BALANCES:
            return []
        return [(each.subject, self.struck_at(each.at)) for each in findings_of(suspect)]

    def a_suspect_is_confirmed(self):
        """The staff check, and so confirm no balance that is wrong."""
        for suspect in unsettled():
            about = self.balances_in(suspect)
            if not any(self.truth[account].error_in(at) for account, at in about):
                self.note("confirmed balances" if about else "other confirmed suspects", suspect)
                if asked := settling.confirm(self.desk.analyst, suspect, "A second source."):
                    self._approve(asked)
                self.desk.work()
                return True
        return False

    def tidy(self):
        """What the staff have left to do, once all has arrived."""
        for chore in (
            self.a_suspect_is_confirmed,
            self.a_mistaken_record_is_struck_out,
            self.a_movement_is_approved,
            self.a_movement_is_cancelled,
        ):
            while chore():
                pass
        for movement in self._live_movements():
            if movement.approved_at == NEVER:
                approvals.reject(self.desk.approver, Proposal.objects.get(pk=movement.request), "Not allowed now.")
                movement.cancelled_at = now()
                movement.kind = "withdrawal"
            elif movement.at < NEVER and not self.truth[movement.account].is_plain(movement):
                self._cancel(movement)
        # Until its debit is assigned, a fall may pass for a return that never left, and bar its cancelling.
        while self.a_waiting_debit_is_assigned() or self.a_suspect_is_confirmed() or self.a_movement_is_cancelled():
            pass
