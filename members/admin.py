"""The staff's pages for members, Affiliated Families, accounts and relationships.

An edit here is a one-row delivery, so it is checked, approved and audited like any other.
"""

from dataclasses import replace
from typing import Any

from django.contrib import admin
from django.db.models import Count, Q, QuerySet
from django.http import HttpRequest

from margin_admin.governance.models import User
from margin_admin.governance.roles import Power
from margin_admin.pages.blocks import Block, Button, Link, Page, Table
from margin_admin.pages.editing import EditedAdmin
from margin_admin.pages.links import account_link, link, list_url, member_link, record_url, staff_url
from margin_admin.pages.lists.columns import YES_NO, Filter, Listed
from margin_admin.pages.records import RecordAdmin
from margin_admin.units import Unit
from members.models import Account, Family, Member, Relationship
from members.terms import ACCOUNT_TYPES, DIVISIONS, MEMBER_KINDS, PARTICIPANT_KINDS


def _relationships(records: QuerySet[Relationship], title: str) -> list[Block]:
    rows = [
        (link(each), account_link(each.account_id), member_link(each.participant_id), each.start, each.end)
        for each in records
    ]
    return [Table(title, ["Relationship", "Account", "Participant", "From", "Until"], rows, paged=True)] if rows else []


def _family_link(member: Member) -> Link | None:
    return Link(member.family_id, record_url("members_family", member.family_id)) if member.family_id else None


@admin.register(Member)
class MemberAdmin(EditedAdmin):
    feed = "members"
    columns = [
        Listed("Member", "code", order="code"),
        Listed("Name", "name", order="name"),
        Listed("Kind", Member.get_kind_display, order="kind"),
        Listed("Family", _family_link),
        Listed("Market infrastructure", "market_infrastructure"),
        Listed("Capital", "capital", Unit.DOLLARS, "capital"),
        Listed("Email", "email"),
    ]
    filters = [Filter("kind", choices=MEMBER_KINDS), Filter("family")]
    search_fields = ["code", "name", "family__code"]

    def list_buttons(self, user: User) -> list[Button]:
        others = [
            Button("Affiliated Families", list_url("members_family")),
            Button("Relationships", list_url("members_relationship")),
        ]
        onboard = [Button("Onboard a member", staff_url("onboard"), primary=True)] if user.can(Power.ACT) else []
        return onboard + [replace(each, primary=False) for each in super().list_buttons(user)] + others

    def page(self, request: HttpRequest, member: Member) -> Page:
        page = super().page(request, member)
        if member.kind == "direct":
            page.buttons += [
                Button("Requirements", list_url("runs_requirement", member=member.code)),
                Button("Calls", list_url("calls_call", member=member.code)),
            ]
        page.blocks += _relationships(member.relationships.all(), "Holds positions in")
        return page


@admin.register(Family)
class FamilyAdmin(RecordAdmin):
    title = "Affiliated Families"
    columns = [Listed("Family", "code", order="code"), Listed("Members", "size", Unit.NUMBER, "size")]
    filters = [Filter("size", "Members", {"2": "Two or more", "5": "Five or more"}, "size__gte")]
    search_fields = ["code"]
    audited = False
    empty = "No member is in a family. Edit a member to give it one."

    def records(self, user: User) -> QuerySet[Any]:
        return Family.objects.annotate(size=Count("members")).filter(size__gt=0).order_by("code")

    def page(self, request: HttpRequest, family: Family) -> Page:
        rows = [(link(member), member.capital, member.market_infrastructure) for member in family.members.all()]
        members = Table("Members", ["Member", "Capital", "Market infrastructure"], rows)
        return Page(f"Affiliated Family {family}", [members])


@admin.register(Account)
class AccountAdmin(EditedAdmin):
    feed = "accounts"
    columns = [
        Listed("Account", "code", order="code"),
        Listed("Member", lambda account: member_link(account.member_id), order="member"),
        Listed("Division", "division", order="division"),
        Listed("Type", Account.get_type_display, order="type"),
        Listed("Segregated", "segregated"),
        Listed("Start", "start", order="start"),
        Listed("End", "end", order="end"),
        Listed("Bank account", "bank_account"),
    ]
    filters = [
        Filter("division", choices=DIVISIONS),
        Filter("type", choices=ACCOUNT_TYPES),
        Filter("segregated", choices=YES_NO),
        Filter("member"),
    ]
    search_fields = ["code", "member__code", "member__name", "bank_account"]

    def page(self, request: HttpRequest, account: Account) -> Page:
        page = super().page(request, account)
        page.blocks += _relationships(account.relationships.all(), "Participants")
        page.buttons += [
            Button("Ledger", staff_url("ledger", account=account.code)),
            Button("Requirements", list_url("runs_requirement", account=account.code, cycles="all")),
            Button("Calls", list_url("calls_call", account=account.code)),
            Button("What-if", staff_url("what_if", account=account.code)),
        ]
        return page


@admin.register(Relationship)
class RelationshipAdmin(EditedAdmin):
    feed = "relationships"
    columns = [
        Listed("Relationship", str),
        Listed("Account", lambda each: account_link(each.account_id), order="account"),
        Listed("Participant", lambda each: member_link(each.participant_id), order="participant"),
        Listed("Start", "start", order="start"),
        Listed("End", "end", order="end"),
    ]
    filters = [
        Filter(
            "kind",
            choices={"sponsored": "Sponsored", "customer": "Agent"},
            conditions={kind: Q(account__type=name) for name, kind in PARTICIPANT_KINDS.items()},
        )
    ]
    search_fields = ["account__code", "participant__code", "participant__name"]
