"""What the what-if's boxes offer as one types."""

from typing import Any

from django.db.models import Q, QuerySet
from django.http import HttpRequest, HttpResponse, JsonResponse

from charges.engine.inputs import BY_TYPE, SHARE_TYPES
from charges.feeds.models import Security
from charges.runs.pages.audience import Audience
from charges.studies.what_if.shock_rows import factors_at
from margin_admin.api.access import visible_to
from margin_admin.pages.forms import user_of
from members.models import Account, Member
from members.terms import GSD, NSCC

_OFFERED = 20


def names(request: HttpRequest) -> HttpResponse:
    """Answers with the codes and names that match. A member is offered only its own accounts and participants."""
    kind, sought, code = (request.GET.get(name, "").strip() for name in ("kind", "q", "account"))
    accounts = visible_to(Audience(user_of(request)).user, Account.objects.all(), "member")
    account = accounts.filter(pk=code.upper()).first()
    found: list[Any] = []
    if kind == "account":
        found = _matching(accounts, sought, "member__name")
    elif kind == "participant":
        found = _matching(Member.objects.filter(relationships__account=account).distinct(), sought) if account else []
    elif kind in ("security", "factor"):
        securities = Security.objects.all()
        if account:
            at_nscc = Q(type__in=SHARE_TYPES + BY_TYPE)
            securities = securities.filter(at_nscc if account.division == NSCC else ~at_nscc)
        found = _matching(securities, sought)
    if kind == "factor":
        factors = factors_at(account.division if account else GSD)
        found = [(factor, "") for factor in factors if sought.lower() in factor.lower()] + found
    return JsonResponse({"names": found})


def _matching(records: QuerySet[Any], sought: str, name: str = "name") -> list[Any]:
    found = records.filter(Q(code__icontains=sought) | Q(**{f"{name}__icontains": sought}))
    return list(found.order_by("code").values_list("code", name)[:_OFFERED])
