"""The requests that can be made about calls and cash."""

from decimal import Decimal

from charges.calls import _discretion, _lowering, _returns, amendments, life, payments, reliefs
from charges.calls._context import member_blocks
from charges.calls._correction_blocks import exposure_blocks, lowering_table, reruns_of
from charges.calls._extending import until_of
from charges.calls._ledger_blocks import payment_facts, standing_blocks
from charges.calls._requests import EXTENSION, LOWERING, PAYMENT, RELIEF
from charges.calls._waiting import on_stale_runs
from charges.calls.blocks import call_facts, grounds
from charges.calls.models import Call, ExcessReturn, RecordedPayment, Relief
from margin_admin.errors import Conflict
from margin_admin.governance.kinds import Kind
from margin_admin.governance.models import Proposal, User
from margin_admin.pages.blocks import Block, Facts
from margin_admin.pages.links import link
from members.models import Account


def _call(proposal: Proposal) -> Call:
    return Call.objects.select_related("account", "run").get(pk=proposal.payload["call"])


def _relief(proposal: Proposal) -> Relief:
    return proposal.reliefs.get()


def _amount(proposal: Proposal) -> Decimal:
    return Decimal(proposal.payload["amount"])


class ReliefRequest(Kind):
    key = RELIEF
    label = "Waiver or reduction"

    def check(self, proposal: Proposal) -> None:
        reliefs.check(_relief(proposal))

    def apply(self, proposal: Proposal, by: User) -> None:
        reliefs.grant(by, [_relief(proposal)])

    def describe(self, proposal: Proposal) -> list[Block]:
        relief = _relief(proposal)
        call = _call(proposal)
        facts = call_facts(call)
        asked: list[tuple[str, object]] = [
            ("Relief asked", link(relief, relief.amount)),
            ("Reason", relief.get_reason_display()),
            ("Relief expires", relief.expires_at or "At the next cycle"),
        ]
        if proposal.status == Proposal.Status.PENDING:
            asked.append(("Would leave owed", call.owed - relief.amount))
        return [Facts(facts.title, [*facts.rows, *asked]), *member_blocks(call.account_id, call), *grounds(call)]


class PaymentReport(Kind):
    key = PAYMENT
    label = "Payment"

    def basis(self, proposal: Proposal) -> str:
        return proposal.basis  # a balance that comes meanwhile is matched with it, so nothing makes it stale

    def check(self, proposal: Proposal) -> None:
        payments.check(payments.asked_in(proposal))

    def apply(self, proposal: Proposal, by: User) -> None:
        payments.take(by, payments.asked_in(proposal))

    def describe(self, proposal: Proposal) -> list[Block]:
        payment = payments.asked_in(proposal)
        of_the_call = [call_facts(payment.call)] if payment.call else []
        return [payment_facts(payment), *of_the_call, *standing_blocks(payment.account_id)]


class PaymentReversal(Kind):
    key = payments.REVERSAL
    label = "Reversal of a payment"

    def check(self, proposal: Proposal) -> None:
        payments.check_reversal(_payment(proposal))

    def apply(self, proposal: Proposal, by: User) -> None:
        payments.reverse(by, _payment(proposal), proposal.rationale)

    def describe(self, proposal: Proposal) -> list[Block]:
        payment = _payment(proposal)
        return [payment_facts(payment), *standing_blocks(payment.account_id)]


def _payment(proposal: Proposal) -> RecordedPayment:
    return RecordedPayment.objects.get(pk=proposal.payload["payment"])


class ReturnRequest(Kind):
    key = _returns.RETURN
    label = "Return of excess"

    def check(self, proposal: Proposal) -> None:
        _returns.check(proposal.payload["account"], _amount(proposal))

    def apply(self, proposal: Proposal, by: User) -> None:
        _returns.approve(by, proposal)

    def describe(self, proposal: Proposal) -> list[Block]:
        return member_blocks(proposal.payload["account"])


class ReturnCancellation(Kind):
    key = _returns.CANCELLATION
    label = "Cancellation of a return"

    def check(self, proposal: Proposal) -> None:
        _returns.check_cancellation(_approved_return(proposal))

    def apply(self, proposal: Proposal, by: User) -> None:
        _returns.cancel(by, _approved_return(proposal), proposal.rationale)

    def describe(self, proposal: Proposal) -> list[Block]:
        return standing_blocks(_approved_return(proposal).account_id)


def _approved_return(proposal: Proposal) -> ExcessReturn:
    return ExcessReturn.objects.get(pk=proposal.payload["return"])


class StaffCall(Kind):
    key = _discretion.STAFF_CALL
    label = "Call by the staff"

    def check(self, proposal: Proposal) -> None:
        _discretion.check(proposal)

    def apply(self, proposal: Proposal, by: User) -> None:
        _discretion.call(by, proposal)

    def describe(self, proposal: Proposal) -> list[Block]:
        payload = proposal.payload
        now: list[Block] = []
        if proposal.status == Proposal.Status.PENDING:
            now = exposure_blocks(Account.objects.get(pk=payload["account"]), payload["participant"])
        return [*now, *member_blocks(payload["account"])]


class Extension(Kind):
    key = EXTENSION
    label = "Extension"

    def check(self, proposal: Proposal) -> None:
        amendments.check_extension(_call(proposal), until_of(proposal))

    def apply(self, proposal: Proposal, by: User) -> None:
        amendments.extend(by, _call(proposal), until_of(proposal), proposal.rationale)

    def describe(self, proposal: Proposal) -> list[Block]:
        call = _call(proposal)
        return [call_facts(call), *member_blocks(call.account_id, call)]


class Lowering(Kind):
    key = LOWERING
    label = "Correction of calls"

    def basis(self, proposal: Proposal) -> str:
        return proposal.basis  # each call is lowered by what was asked or by what is then too high, whichever is less

    def check(self, proposal: Proposal) -> None:
        if not _lowering.still_too_high(proposal):
            raise Conflict("None of its calls is too high any more.")
        if Call.objects.filter(on_stale_runs(), pk__in=list(_lowering.amounts_in(proposal))).exists():
            raise Conflict(
                "The data behind these calls has been corrected again. Try again once the reruns have ended."
            )

    def apply(self, proposal: Proposal, by: User) -> None:
        life.lower(by, _lowering.still_too_high(proposal), proposal.rationale)
        _lowering.conclude(by)

    def describe(self, proposal: Proposal) -> list[Block]:
        call = _call(proposal)
        if len(_lowering.amounts_in(proposal)) > 1:
            return [lowering_table(proposal, "Calls to lower"), *reruns_of(call)]
        return [call_facts(call), *member_blocks(call.account_id, call), *grounds(call), *reruns_of(call)]
