"""The requests that can be made about a call."""

import datetime as dt
from decimal import Decimal

from charges.calls import amendments, life, payments, reliefs
from charges.calls.blocks import call_facts, grounds
from charges.calls.models import Call
from margin_admin.governance.kinds import Kind
from margin_admin.governance.models import Proposal, User
from margin_admin.pages.blocks import Block, Facts
from margin_admin.pages.links import link


def _call(proposal: Proposal) -> Call:
    return Call.objects.select_related("account", "run").get(pk=proposal.payload["call"])


def _amount(proposal: Proposal) -> Decimal:
    return Decimal(proposal.payload["amount"])


def _until(proposal: Proposal) -> dt.datetime:
    return dt.datetime.fromisoformat(proposal.payload["until"])


class ReliefRequest(Kind):
    key = life.RELIEF
    label = "Waiver or reduction"

    def check(self, proposal: Proposal) -> None:
        reliefs.check(proposal.relief)

    def apply(self, proposal: Proposal, by: User) -> None:
        reliefs.grant(by, proposal.relief)

    def describe(self, proposal: Proposal) -> list[Block]:
        relief, call = proposal.relief, _call(proposal)
        facts = call_facts(call)
        asked: list[tuple[str, object]] = [
            ("Relief asked", link(relief, relief.amount)),
            ("Reason", relief.get_reason_display()),
            ("Relief expires", relief.expires_at or "At the next cycle"),
        ]
        if proposal.status == Proposal.Status.PENDING:
            asked.append(("Would leave owed", call.owed - relief.amount))
        return [Facts(facts.title, [*facts.rows, *asked]), *grounds(call)]


class PaymentReport(Kind):
    key = life.PAYMENT
    label = "Payment"

    def basis(self, proposal: Proposal) -> str:
        return str(_call(proposal).paid)  # if the deposit has risen since, that may be this very payment

    def check(self, proposal: Proposal) -> None:
        payments.check_payment(_call(proposal), _amount(proposal))

    def apply(self, proposal: Proposal, by: User) -> None:
        payments.record_payment(by, _call(proposal), _amount(proposal), proposal.payload["reference"])

    def describe(self, proposal: Proposal) -> list[Block]:
        return [call_facts(_call(proposal))]


class Extension(Kind):
    key = life.EXTENSION
    label = "Extension"

    def check(self, proposal: Proposal) -> None:
        amendments.check_extension(_call(proposal), _until(proposal))

    def apply(self, proposal: Proposal, by: User) -> None:
        amendments.extend(by, _call(proposal), _until(proposal), proposal.rationale)

    def describe(self, proposal: Proposal) -> list[Block]:
        return [call_facts(_call(proposal))]


class Lowering(Kind):
    key = life.LOWERING
    label = "Correction of a call"

    def basis(self, proposal: Proposal) -> str:
        return str(_call(proposal).excess)

    def apply(self, proposal: Proposal, by: User) -> None:
        life.reduce(by, _call(proposal), "lowered", _amount(proposal), proposal.rationale)

    def describe(self, proposal: Proposal) -> list[Block]:
        call = _call(proposal)
        return [call_facts(call), *grounds(call)]
