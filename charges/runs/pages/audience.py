"""Who a page is for, and so where its links lead and what it may show."""

from dataclasses import dataclass
from typing import Any
from urllib.parse import urlencode

import polars as pl
from django.db.models import Exists, OuterRef, Q, QuerySet
from django.http import Http404, HttpRequest
from django.shortcuts import get_object_or_404
from django.urls import reverse

from charges.engine.inputs import CHECK, CYCLE, PORTFOLIO
from charges.runs.explain.scope import Scope
from charges.runs.models import Charge, Run
from margin_admin.api.access import visible_to
from margin_admin.governance.models import User
from margin_admin.governance.roles import Power
from margin_admin.pages.blocks import Link
from margin_admin.pages.links import url_of
from members.models import Account


@dataclass(frozen=True)
class Audience:
    user: User

    @property
    def is_staff(self) -> bool:
        return self.user.can(Power.VIEW)

    def url(self, name: str, *arguments: Any, **query: Any) -> str:
        asked = urlencode({key: value for key, value in query.items() if value})
        site = "admin" if self.is_staff else "portal"
        path = reverse(f"{site}:{name}", args=arguments)
        return f"{path}?{asked}" if asked else path

    def figures(self, run_id: int, scope: Scope, component: str = "", **more: Any) -> str:
        return self.url("figures", run_id, **scope.query, component=component, **more)

    def run(self, key: int) -> Run:
        runs = Run.objects.exclude(manifest="")
        run = get_object_or_404(runs, pk=key)
        if run.kind == CHECK and not self.is_staff and not self.charges(run.charges.all()).exists():
            raise Http404
        return run

    def charges(self, among: QuerySet[Charge]) -> QuerySet[Charge]:
        """Returns the charges that the user may see. A member sees a check's only once its call is sent."""
        if self.is_staff:
            return among
        portfolio = {"calls__account": OuterRef("account"), "calls__participant": OuterRef("participant")}
        same_time = {"division": OuterRef("run__division"), "as_of": OuterRef("run__as_of")}  # reruns too
        notified = Run.objects.filter(calls__notified_at__isnull=False, **portfolio, **same_time)
        in_review = Run.objects.filter(calls__status="review", **portfolio, **same_time)
        told = Q(run__kind=CYCLE) | (Q(Exists(notified)) & ~Q(Exists(in_review)))
        return visible_to(self.user, among.filter(told), "account__member")

    def portfolios(self, run: Run) -> pl.Expr:
        """Picks the portfolios whose figures the user may see, within a scope that they may name."""
        if self.is_staff or run.kind == CYCLE:
            return pl.lit(True)
        told = self.charges(run.charges.all()).values_list(*PORTFOLIO).distinct()
        return pl.any_horizontal(False, *((pl.col("account") == a) & (pl.col("participant") == p) for a, p in told))

    def account(self, code: str) -> Account:
        return get_object_or_404(visible_to(self.user, Account.objects.all(), "member"), pk=code.strip().upper())

    def scope(self, request: HttpRequest) -> Scope:
        """Returns the scope that the query names. A member's user can name nothing that is not that member's."""
        member = request.GET.get("member", "").strip().upper()
        account = request.GET.get("account", "").strip().upper()
        participant = request.GET.get("participant", "").strip().upper()
        if account:
            return Scope(self.account(account).member_id, account, participant)
        if not self.is_staff and member not in ("", self.user.member):
            raise Http404("There is no such member.")
        return Scope(member if self.is_staff else self.user.member)

    def crumbs(self, run: Run, scope: Scope, whole: bool = False) -> list[Link]:
        """Returns the links down to this scope; with `whole`, including it."""
        steps = [Scope(scope.member), Scope(scope.member, scope.account), scope]
        levels = list(dict.fromkeys(step for step in steps if step))
        if not whole:
            levels = levels[:-1]
        links = [Link(step.participant or str(step), self.figures(run.pk, step)) for step in levels]
        return [Link(str(run), url_of(run) if self.is_staff else self.figures(run.pk, Scope(scope.member))), *links]
