"""The register's entries as one query, whether they relieve a call or waive a cycle's charge."""

import datetime as dt
from collections.abc import Sequence
from decimal import Decimal

from django.db.models import OuterRef, Q, QuerySet, Subquery, Sum
from django.db.models.functions import Coalesce, TruncDate

from charges.calls.cycle_waivers import dollars
from charges.calls.models import NOTHING, CycleWaiver, Relief
from margin_admin.clock import NEW_YORK
from margin_admin.fields import MoneyField

KINDS = {"call": "An intraday call", "cycle": "A cycle's charge"}
OF_KIND = {"call": ~Q(call=None), "cycle": Q(call=None)}


def entries() -> QuerySet[Relief]:
    """Every entry, with its `dollars`, its `division`, and the `first_day` and `last_day` that it bears on.

    A span of dates has it from `listed_from`, so that tonight's waiver of what is due tomorrow is in today's register.
    """
    reliefs = Relief.objects.select_related("call__account", "proposal__proposer", "reviewer", "terms__version")
    reliefs = reliefs.select_related("proof__run")
    reliefs = reliefs.prefetch_related(
        "proposal__decisions__decider", "proposal__evidence__added_by", "terms__accounts"
    )
    dated: QuerySet[Relief] = reliefs.annotate(
        division=Coalesce("call__division", "terms__division"),
        first_day=Coalesce("call__run__date", "terms__effective"),
        listed_from=Coalesce("call__run__date", TruncDate("proposal__created_at", tzinfo=NEW_YORK)),
        last_day=Coalesce("call__run__date", "terms__version__ended_on", "terms__until"),
    )
    return with_dollars(dated, Q())


def with_dollars(reliefs: QuerySet[Relief], within: Q) -> QuerySet[Relief]:
    """Gives each its `dollars`: a call's relief, or the most that one cycle has waived for the accounts `within`."""
    waived = dollars.standing().filter(within, waiver=OuterRef("pk"))
    by_run = waived.values("run").annotate(total=Sum("amount")).order_by("-total").values("total")
    return reliefs.annotate(dollars=Coalesce(Subquery(by_run[:1]), "amount", output_field=MoneyField()))


def of_member(member: str) -> Q:
    """Picks the entries that bear on a member's accounts."""
    return _bearing_on("account__member", "accounts__member", member)


def of_account(account: str) -> Q:
    """Picks the entries that bear on an account."""
    return _bearing_on("account", "accounts", account)


def _bearing_on(lookup: str, among_named: str, code: str) -> Q:
    """A waiver for all accounts bears only on those from which it has taken something."""
    naming = CycleWaiver.objects.filter(**{among_named: code}).values("pk")
    lowering = dollars.standing().filter(**{lookup: code}).values("waiver")
    return Q(**{f"call__{lookup}": code}) | Q(pk__in=naming) | Q(pk__in=lowering)


def for_member(member: str) -> QuerySet[Relief]:
    """A member's entries, each with the `dollars` of its own accounts."""
    return with_dollars(Relief.objects.filter(of_member(member)), Q(account__member=member))


def granted_to(members: Sequence[str], since: dt.datetime) -> dict[str, dict[int, Decimal]]:
    """Each of these members' dollars from the entries approved since then, by entry. It takes two queries for all."""
    found: dict[str, dict[int, Decimal]] = {member: {} for member in members}
    of_calls = Relief.objects.filter(call__account__member__in=members, approved_at__gte=since)
    for member, entry, amount in of_calls.values_list("call__account__member", "pk", "amount"):
        found[member][entry] = amount
    waived = dollars.standing().filter(account__member__in=members, waiver__relief__approved_at__gte=since)
    for member, entry, _, amount in waived.values_list("account__member", "waiver", "run").annotate(Sum("amount")):
        found[member][entry] = max(amount, found[member].get(entry, NOTHING))
    return found


def for_account(account: str) -> QuerySet[Relief]:
    """An account's entries, each with its own `dollars`."""
    return with_dollars(Relief.objects.filter(of_account(account)), Q(account=account))


def for_participant(participant: str) -> QuerySet[Relief]:
    """The relief of a participant's calls, with its `dollars`. A cycle's charge is waived by account."""
    return with_dollars(Relief.objects.filter(call__participant=participant), Q())
