"""The staff's call on an exposure that no check has called. It needs approval."""

from dataclasses import dataclass
from decimal import Decimal

from charges.calls.ledger.settling import settle
from charges.calls.lifecycle import issuing, release
from charges.calls.lifecycle.spans import EXPOSURE, MARK_TO_MARKET, Span, charged_in
from charges.calls.models import NOTHING, Call
from charges.calls.queries import total_amount
from charges.engine.inputs import CHECK
from charges.runs.models import Run, current
from margin_admin.errors import Conflict, Fault, NotYet
from margin_admin.governance import approvals
from margin_admin.governance.audit import locked
from margin_admin.governance.models import Proposal, User
from margin_admin.units import Unit, show
from members.models import Account
from members.terms import portfolio_name

STAFF_CALL = "staff_call"


@dataclass(frozen=True)
class Exposure:
    """A portfolio's exposure at a check, and how much of it has been called."""

    check: Run
    exposure: Decimal
    called: Decimal

    @property
    def uncalled(self) -> Decimal:
        return max(self.exposure - self.called, NOTHING)


def exposure_of(account: Account, participant: str) -> Exposure:
    """Returns the exposure at the latest check, since the market may have moved back after an earlier one."""
    check = current(division=account.division).first()
    if not check or check.kind != CHECK or not check.notifies:
        raise Conflict(f"{account.division} has no up-to-date check since its last cycle. Run a check first.")
    if check.rerun_because:
        raise NotYet(f"{check} is being run again. Try again when that has ended.")
    amounts = dict(check.charges.filter(account=account, participant=participant).values_list("component", "amount"))
    span = Span.around(check.division, check.as_of)
    key = (account.pk, participant, MARK_TO_MARKET)
    sent = [call for call in span.calls[key] if call.status != Call.Status.HISTORICAL]
    beyond_the_checks = total_amount(sent) - (charged_in(span.stored_figures())[key] - span.relieved[key])
    called = amounts.get(MARK_TO_MARKET, NOTHING) + max(beyond_the_checks, NOTHING)
    return Exposure(check, amounts.get(EXPOSURE, NOTHING), called)


@locked()
def request(by: User, account: Account, participant: str, amount: Decimal, reason: str) -> Proposal:
    """Asks for approval to call an amount of a portfolio's exposure."""
    title = f"Call {show(amount, Unit.DOLLARS)} of exposure on {portfolio_name(account.pk, participant)}"
    payload = {"account": account.pk, "participant": participant, "amount": str(amount)}
    return approvals.propose(by, STAFF_CALL, title, reason, payload)


def _exposure_in(proposal: Proposal) -> Exposure:
    return exposure_of(Account.objects.get(pk=proposal.payload["account"]), proposal.payload["participant"])


def check(proposal: Proposal) -> None:
    """Refuses a request for nothing, or for more than is still uncalled."""
    most = _exposure_in(proposal).uncalled
    if not 0 < Decimal(proposal.payload["amount"]) <= most:
        problem = f"At the latest check, the uncalled exposure is {show(most, Unit.DOLLARS)}."
        raise Conflict(Fault(problem, column="amount", remedy="Enter an amount greater than $0, and at most that."))


def issue(by: User, proposal: Proposal) -> Call:
    """Raises the approved call and sends it at once, since two people have reviewed it."""
    payload = proposal.payload
    found = _exposure_in(proposal)
    basis = {
        "Exposure": found.exposure,
        "Less what was already called": -found.called,
        "Less what is left uncalled": Decimal(payload["amount"]) - found.uncalled,
    }
    key = (payload["account"], payload["participant"], MARK_TO_MARKET)
    new = issuing.new_call(found.check, key, basis, cause=Call.Cause.STAFF, status=Call.Status.REVIEW)
    issuing.store([new], by, f"Approved in request {proposal.pk}. {proposal.rationale}")
    release.notify(by, [new])
    settle(by, [new.account_id], new.as_of.instant)
    return new
