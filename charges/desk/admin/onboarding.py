"""A new member with its accounts and participants: one form, one delivery, one approval."""

from collections import Counter
from typing import Any

from django import forms
from django.http import HttpRequest, HttpResponse

from charges.desk.admin.entries import field_for, submit_typed_rows
from charges.feeds.definitions import ACCOUNTS, MEMBERS, RELATIONSHIPS
from charges.feeds.readers.typed_rows import source_of_rows
from margin_admin.clock import today
from margin_admin.errors import Fault, refuse_if
from margin_admin.governance.roles import Power
from margin_admin.pages.blocks import FormBlock, Link, Page
from margin_admin.pages.forms import DateField, Done, choice, filled_rows, form_page, rows_of, text_area
from margin_admin.pages.links import list_url
from margin_admin.pages.site import staff_page
from members.models import Account, Member
from members.terms import ACCOUNT_TYPES, ACCOUNT_TYPES_AT, CODE_LENGTH, DIVISIONS, PARTICIPANT_KINDS

Rows = list[dict[str, Any]]


def _code(label: str) -> forms.CharField:
    return forms.CharField(label=label, max_length=CODE_LENGTH)


def _tables(posted: Any) -> list[Any]:
    account = {
        "account": _code("Account code"),
        "division": choice("Division", DIVISIONS),
        "type": choice("Type", ACCOUNT_TYPES),
        "segregated": forms.BooleanField(label="Segregated", required=False),
    }
    participant = {
        "account": _code("Omnibus account"),
        "participant": _code("Participant code"),
        "name": forms.CharField(label="Name, if it is new", required=False, max_length=200),
    }
    of_participants = "Sponsored Members and customers, for its omnibus accounts."
    return [
        rows_of("accounts", "Accounts", "", account, [], posted, extra=2),
        rows_of("participants", "Participants", of_participants, participant, [], posted, extra=1),
    ]


@staff_page("members/onboard/", "onboard", Power.ACT)
def _onboard(request: HttpRequest) -> HttpResponse:
    posted = request.POST if request.method == "POST" else None
    form = forms.Form(posted)
    form.fields |= {column.name: field_for(column) for column in MEMBERS.columns if column.name != "kind"}
    form.fields["member"].label = "Code"
    form.fields["email"].required = True  # its calls go there
    form.fields["start"] = DateField(label="Starts", initial=today, help_text="Its accounts owe margin from this day.")
    form.fields["reason"] = text_area("Reason", rows=2)
    tables = _tables(posted)

    def perform(data: dict[str, Any]) -> Done:
        reason = data.pop("reason")
        start = data.pop("start")
        accounts, participants = map(_filled, tables)
        _check(data["member"].upper(), accounts, participants)
        members = [data | {"kind": "direct"}, *_new_participants(accounts, participants)]
        accounts = [account | {"member": data["member"], "start": start} for account in accounts]
        related = [
            {"account": row["account"], "participant": row["participant"], "start": start} for row in participants
        ]
        feeds = [(MEMBERS, members), (ACCOUNTS, accounts), (RELATIONSHIPS, related)]
        sources = [source_of_rows(feed, [*rows]) for feed, rows in feeds if rows]
        return submit_typed_rows(request, sources, reason)

    back = list_url("members_member")
    intro = "Once a run exists, another person approves all of this together."
    block = FormBlock("", form, "Submit", intro=intro, cancel=back, tables=tables)
    return form_page(request, Page("Onboard a member", crumbs=[Link("Members", back)]), block, perform)


def _filled(table: Any) -> Rows:
    rows = [dict(row) for row in filled_rows(table)]
    for row in rows:
        del row["DELETE"]
        row |= {name: row[name].upper() for name in ("account", "participant") if name in row}
    return rows


def _check(member: str, accounts: Rows, participants: Rows) -> None:
    """Refuses codes that are taken or do not fit, since a mistyped one would quietly edit somebody else's record."""
    codes = [account["account"] for account in accounts]
    taken = [*Member.objects.filter(pk=member), *Account.objects.filter(pk__in=codes)]
    faults = [Fault(f"{record.pk} already exists. Choose another code.") for record in taken]
    faults += [Fault(f"{code} is given twice.") for code, count in Counter(codes).items() if count > 1]
    for account in accounts:
        if account["type"] not in (types := ACCOUNT_TYPES_AT[account["division"]]):
            offered = ", ".join(ACCOUNT_TYPES[each] for each in types)
            faults.append(Fault(f"{account['account']}: the types at {account['division']} are {offered}."))
    if not accounts:
        faults.append(Fault("Add at least one account."))
    omnibuses = {account["account"] for account in accounts if account["type"] in PARTICIPANT_KINDS}
    for code in sorted({each["account"] for each in participants} - omnibuses):
        faults.append(Fault(f"{code} is not one of the omnibus accounts above, so it can have no participant."))
    refuse_if(faults)


def _new_participants(accounts: Rows, participants: Rows) -> Rows:
    codes = [each["participant"] for each in participants]
    known = set(Member.objects.filter(pk__in=codes).values_list("pk", flat=True))
    kinds = {account["account"]: PARTICIPANT_KINDS.get(account["type"]) for account in accounts}
    new: dict[str, dict[str, Any]] = {}
    for each in participants:
        if each["participant"] not in known:
            row = new.setdefault(each["participant"], {"member": each["participant"], "name": "", "kind": ""})
            row["name"] = row["name"] or each["name"]
            if row["kind"] != "sponsored":  # a Sponsored Member may also be a customer, but not the other way round
                row["kind"] = kinds[each["account"]]
    refuse_if(Fault(f"{code} is new, so give its name.") for code, row in new.items() if not row["name"])
    return list(new.values())
