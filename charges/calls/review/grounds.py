"""What an asker says of the error behind a waiver, checked against the run in which it showed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

from charges.calls.models import Call, Proof, Relief
from charges.calls.review.readings import Holder, Readings
from charges.engine.inputs import CYCLE
from charges.feeds.models import Security
from charges.runs.models import Run, current
from charges.runs.store.manifest import read_manifest
from margin_admin.errors import Fault, Refusal
from margin_admin.jobs.queue import wake_scheduler
from margin_admin.storage import bulk
from margin_admin.units import Unit, cents, dollars, show

ERRORS = (Relief.Reason.TRADE_ERROR, Relief.Reason.PRICE_ERROR)


@dataclass(frozen=True)
class Scope:
    """Where one line of a request says that the error is."""

    run: Run
    holders: Sequence[Holder]  # none is every account
    is_of_a_loss: bool = False

    @classmethod
    def of(cls, call: Call) -> "Scope":
        return cls(call.run, [(call.account_id, call.participant)], call.component == "intraday_mtm")


@dataclass(frozen=True)
class Grounds:
    """Why relief is asked for. The request keeps it, and each of its reliefs gets a proof if it names a security."""

    reason: str
    security: str = ""
    should_be: Decimal | None = None
    remedy: str = ""
    proofs: list[Proof] = field(default_factory=list)  # one for each scope, not yet stored

    @classmethod
    def checked(
        cls, scopes: Sequence[Scope], reason: str, security: str, should_be: Decimal | None, remedy: str
    ) -> "Grounds":
        """Refuses grounds that could never be proved. It reads the book, so call it before taking the lock."""
        if reason not in Relief.Reason.values:
            raise Refusal(Fault(f"The reason must be one of: {', '.join(Relief.Reason.values)}.", column="reason"))
        if not security.strip():
            if should_be is not None:
                raise Refusal(Fault("Name the security whose price or quantity that is.", column="security"))
            return cls(reason, remedy=remedy.strip())
        if reason not in ERRORS:
            raise Refusal(Fault("Only a trade error or a price error names a security.", column="security"))
        code = _stored_code(security.strip())
        if not scopes:
            raise Refusal(Fault("No cycle has run, so there is no figure to put right.", column="security"))
        proofs = _proofs(scopes, reason, code, None if should_be is None else float(should_be))
        return cls(reason, code, should_be, remedy.strip(), proofs)

    @property
    def payload(self) -> dict[str, Any]:
        """Its part of the request."""
        should_be = "" if self.should_be is None else f"{self.should_be.normalize():f}"
        said = {"reason": self.reason, "security": self.security, "should_be": should_be, "remedy": self.remedy}
        return {name: value for name, value in said.items() if value}

    def store(self, reliefs: Sequence[Relief]) -> None:
        """Stores the proofs, for the reliefs of its scopes in the same order."""
        if not self.proofs:
            return
        for proof, relief in zip(self.proofs, reliefs, strict=True):
            proof.relief = relief
        bulk.insert(self.proofs)
        wake_scheduler()


def _stored_code(typed: str) -> str:
    found = Security.objects.filter(pk=typed).first() or Security.objects.filter(pk=typed.upper()).first()
    if not found:
        raise Refusal(Fault(f"There is no security {typed}.", column="security", remedy="Give one security's code."))
    return found.pk


@dataclass(frozen=True)
class _AtTheRun:
    """The security in the book that one run read."""

    run: Run
    cycle: Run | None  # the one before
    readings: Readings
    scale: float

    @classmethod
    def of(cls, run: Run, security: str) -> "_AtTheRun":
        readings = Readings(read_manifest(run.manifest).book(whole=True), security, run.division, run.date)
        cycle = current(division=run.division, kind=CYCLE, as_of__lt=run.as_of).first()
        return cls(run, cycle, readings, readings.scale(run.as_of))

    def proof(self, scope: Scope, reason: str, should_be: float | None) -> Proof:
        """What is wrong in that scope, against the asker's figure or else the cycle before."""
        readings = self.readings
        before = self.cycle and self.cycle.as_of
        proof = Proof(security=readings.security, run=self.run, cycle_before=before, is_stale=True)
        proof.price = readings.price(self.run.as_of)[0] or 0
        proof.scale = self.scale
        proof.should_be = should_be
        holders = self._holding_it(scope)
        if reason == Relief.Reason.PRICE_ERROR:
            proof.measure = Proof.Measure.PRICE
            proof.wrong = proof.price
            usual = (before and readings.price(before)[0]) or proof.price
            proof.right = usual if should_be is None else should_be
        else:
            self._measure_trades(proof, holders, scope.is_of_a_loss)
        proof.error = proof.wrong - proof.right if holders else 0
        if not holders:
            proof.verdict = Proof.Verdict.NOT_HELD
            proof.is_stale = False
        elif scope.is_of_a_loss:
            proof.worth = self._loss_explained(proof, holders[0])
        return proof

    def _loss_explained(self, proof: Proof, holder: Holder) -> Decimal:
        """By how much the holder's loss in the run would be less without the error."""
        if proof.measure == Proof.Measure.LOSS:
            return dollars(cents(proof.error))
        now = self.readings.position(holder, self.run.as_of)
        if proof.measure == Proof.Measure.PRICE:
            loss = -now.quantity * proof.error * proof.scale
        else:
            then = self.readings.position(holder, proof.cycle_before)
            price_then = proof.cycle_before and self.readings.price(proof.cycle_before)[0]
            on_trades = then.mark(proof.price, proof.scale) - now.mark(proof.price, proof.scale)
            on_older_part = (then.quantity - proof.right) * ((price_then or proof.price) - proof.price) * proof.scale
            loss = on_trades + on_older_part
        return dollars(cents(max(loss, 0)))

    def _holding_it(self, scope: Scope) -> list[Holder]:
        """Those of the scope that held it in the run or at the cycle before."""
        held = [self.readings.positions(run.as_of) for run in (self.run, self.cycle) if run]
        if scope.holders:
            return [holder for holder in scope.holders if any(holder in each for each in held)]
        return sorted({holder for each in held for holder in each if not holder[1]})

    def _measure_trades(self, proof: Proof, holders: list[Holder], is_of_a_loss: bool) -> None:
        proof.measure = Proof.Measure.QUANTITY
        proof.wrong = proof.right = 0
        if not holders:
            return
        if len(holders) > 1 and proof.should_be is not None:
            raise Refusal(_ONE_QUANTITY)
        both = {
            holder: (self.readings.position(holder, proof.cycle_before), self.readings.position(holder, self.run.as_of))
            for holder in holders
        }
        holder = max(both, key=lambda each: abs(both[each][1].quantity - both[each][0].quantity))
        then, now = both[holder]
        proof.account, proof.participant = holder
        proof.wrong = proof.quantity = now.quantity
        loss = round(then.mark(proof.price, proof.scale) - now.mark(proof.price, proof.scale), 2)
        if proof.should_be is not None:
            proof.right = proof.should_be
        elif is_of_a_loss and loss > 0:  # a trade at a wrong price is put right with its quantity unchanged
            proof.measure = Proof.Measure.LOSS
            proof.wrong = loss
        elif math.isclose(then.quantity, now.quantity):  # it is older than the cycle, so all of it is taken to be wrong
            proof.should_be = 0
        else:
            proof.right = then.quantity


_ONE_QUANTITY = Fault("Several of these portfolios hold it, so leave the right quantity blank.", column="should_be")


def _proofs(scopes: Sequence[Scope], reason: str, security: str, should_be: float | None) -> list[Proof]:
    is_of_a_price = reason == Relief.Reason.PRICE_ERROR
    if is_of_a_price and should_be is not None and should_be <= 0:
        raise Refusal(Fault("A price must be above 0.", column="should_be"))
    at = {run: _AtTheRun.of(run, security) for run in {scope.run for scope in scopes}}
    proofs = [at[scope.run].proof(scope, reason, should_be) for scope in scopes]
    held = [proof for proof in proofs if proof.verdict != Proof.Verdict.NOT_HELD]
    if not held:
        problem = f"{security} was not held there, in {scopes[0].run} or at the cycle before."
        raise Refusal(Fault(problem, column="security"))
    if not is_of_a_price and should_be is not None and len({(each.account, each.participant) for each in held}) > 1:
        raise Refusal(_ONE_QUANTITY)
    if not any(proof.error for proof in held):
        problem = f"The {held[0].measure} of {security} in {held[0].run} was {show(held[0].wrong, Unit.NUMBER)}"
        problem += ", and had not moved." if should_be is None else " already."
        raise Refusal(Fault(problem, column="should_be", remedy="Say what it should have been."))
    return proofs
