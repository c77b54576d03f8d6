"""The waivers that lower a member's own requirements. It sees neither their grounds nor whom else they name."""

from django.db.models import Q

from charges.calls.cycle_waivers.blocks import named_accounts
from charges.calls.cycle_waivers.service import days_in_words, what_is_waived
from charges.calls.models import CycleWaiver
from margin_admin.clock import today
from margin_admin.pages.blocks import Block, Link, Table
from members.models import Member


def waivers_blocks(member: Member) -> list[Block]:
    """A table of the member's waivers that are in force or to come, if it has any."""
    divisions = dict(member.accounts.values_list("pk", "division"))
    granted = CycleWaiver.objects.filter(version__withdrawn=False, until__gte=today(), division__in=divisions.values())
    own = granted.filter(Q(accounts=None) | Q(accounts__member=member)).distinct()
    rows = []
    for terms in own.select_related("version__notice").prefetch_related("accounts").order_by("effective", "pk"):
        if terms.last_day < today():
            continue
        accounts = [code for code in named_accounts(terms) if code in divisions]
        notice = terms.version and terms.version.notice
        rows.append(
            [
                what_is_waived(terms.component, terms.share),
                accounts or f"All at {terms.division}",
                days_in_words(terms.effective, terms.last_day).capitalize(),
                notice and Link(notice.reference, notice.get_absolute_url()),
            ]
        )
    return [Table("Waivers", ["Waived", "Accounts", "In requirements due", "Notice"], rows)] if rows else []
