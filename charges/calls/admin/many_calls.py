"""What can be done to many ticked calls at once."""

from typing import Any

from charges.calls.admin.forms import ExtensionForm, WaiverForm, awaiting_approval
from charges.calls.lifecycle.holds import on_suspects
from charges.calls.models import Call
from charges.calls.pages import call_groups
from charges.calls.pages.call import no_balance_notes
from charges.calls.queries import awaits_relief
from charges.calls.relief import many_calls
from margin_admin.governance.admin.hand_over import HandedOver
from margin_admin.governance.models import User
from margin_admin.pages.blocks import WARN, Block, Note
from margin_admin.pages.forms import Done, PercentField
from margin_admin.pages.lists.bulk_actions import BulkAction
from margin_admin.words import counted

_ON_THE_TOTAL = "One request covers them all. The senior threshold applies to its total."


class _JointReliefForm(WaiverForm):
    percent = PercentField(
        label="Share to take off each call (%)", initial=100, decimal_places=4, help_text="Enter 100 to waive them."
    )
    field_order = ["percent", *WaiverForm.field_order]


class ManyCallsAdmin(HandedOver):
    def bulk_summary(self, calls: list[Call]) -> tuple[list[Block], list[Block]]:
        stored = Call.objects.filter(pk__in=[call.pk for call in calls])
        doubts = {
            "Based on unsettled suspect data": stored.filter(on_suspects()),
            "With a pending request for relief": stored.filter(awaits_relief()),
        }
        lines = [f"{words}: {counted(count, 'call')}." for words, own in doubts.items() if (count := own.count())]
        above: list[Block] = [Note(lines, WARN)] if lines else []
        return [*no_balance_notes(stored), *above, call_groups.total_tiles(stored)], super().bulk_summary(calls)[1]

    @BulkAction(
        "Release",
        "Release {}",
        among=many_calls.releasable,
        only="Only a call in review can be released, and not while its check is being run again.",
        intro="Members are emailed, which starts their time to pay. Lowering a sent call needs approval.",
        primary=True,
    )
    def release_many(self, user: User, calls: list[Call], data: dict[str, Any]) -> Done:
        released = many_calls.release_many(user, calls)
        return Done(f"Released {counted(len(released), 'call')}. The members are being told.")

    @BulkAction(
        "Ask for relief",
        "Ask for relief of {}",
        _JointReliefForm,
        many_calls.relievable,
        "Relief is for open intraday calls that have no request for it yet.",
        _ON_THE_TOTAL,
    )
    def relieve_many(self, user: User, calls: list[Call], data: dict[str, Any]) -> Done:
        return awaiting_approval(many_calls.request_relief(user, calls, **data))

    @BulkAction(
        "Ask to extend",
        "Ask to extend {}",
        ExtensionForm,
        many_calls.extendable,
        "Only an open call that has been sent has a deadline.",
        _ON_THE_TOTAL,
    )
    def extend_many(self, user: User, calls: list[Call], data: dict[str, Any]) -> Done:
        return awaiting_approval(many_calls.request_extension(user, calls, **data))
