"""The list of the bank's entries, and each one's page with its forms."""

from typing import Any

from django.contrib import admin
from django.db.models import Q
from django.http import HttpRequest

from charges.bank import assignments
from charges.bank.models import BankEntry
from charges.bank.pages.entries import booked, entry_blocks, status_badge
from charges.calls.admin.forms import awaiting_approval
from charges.calls.models import Call, RecordedPayment
from charges.calls.movements.debits import awaiting_debit
from charges.calls.queries import open_calls
from margin_admin.governance.models import User
from margin_admin.pages.blocks import Block, Button, Page
from margin_admin.pages.forms import Done, ReasonForm, choice
from margin_admin.pages.links import account_link, url_of
from margin_admin.pages.lists.columns import Filter, Listed
from margin_admin.pages.records import Action, RecordAdmin
from margin_admin.pages.sections import section
from margin_admin.units import Unit, show
from members.models import Account

Status = BankEntry.Status


class _AssignmentForm(ReasonForm):
    """Offers a credit the open calls, and a debit the movements of its amount."""

    def __init__(self, *data: Any, **options: Any) -> None:
        super().__init__(*data, **options)
        initial = self.initial
        accounts = list(Account.objects.values_list("pk", flat=True))
        self.fields["status"] = choice("It is", assignments.OUTCOMES)
        self.fields["account"] = choice("Account", accounts, required=False, help_text="Only for an account's money.")
        if initial["amount"] > 0:
            calls = {call.pk: _call_label(call) for call in open_calls().order_by("account", "id")}
            self.fields["call"] = choice("Call", calls, required=False, blank="The oldest open call first")
        else:
            fitting = [each for each in awaiting_debit(accounts) if each.cash_out == -initial["amount"]]
            movements = {each.pk: f"{each.account_id}: {each}" for each in fitting}
            self.fields["movement"] = choice("Movement", movements, required=False, blank="Any of this amount")
        self.order_fields(["status", "account", "call", "movement"])

    def clean(self) -> dict[str, Any]:
        """Refuses the suggested reason for anything but the suggested account, of which alone it is true."""
        data = self.cleaned_data
        is_as_suggested = data.get("status") == Status.ASSIGNED and data.get("account") == self.initial["account"]
        if not is_as_suggested and data.get("reason") == self.initial["reason"]:
            self.add_error("reason", f"This is the reason for {self.initial['account']}. Give the one for your choice.")
        return data


def _call_label(call: Call) -> str:
    return f"{call.portfolio}: call {call.pk}, {show(call.owed, Unit.DOLLARS)} owed"


def _first_values(entry: BankEntry) -> dict[str, Any]:
    return {"amount": entry.amount, "account": entry.likely_account_id, "reason": _why_it_is_likely(entry)}


def _why_it_is_likely(entry: BankEntry) -> str:
    """The evidence for the likely account, on one line, for the approver to weigh."""
    account = entry.likely_account
    if not account:
        return ""
    words = [f"{account.pk}, of {account.member.name}, is the likely account."]
    if entry.counterparty:
        words.append(f"The {'payer' if entry.amount > 0 else 'payee'} is “{entry.counterparty}”.")
    if any(call.owed == entry.amount for call in open_calls().filter(account=account)):
        words.append("It has a call that owes just this amount.")
    return " ".join(" ".join(words).split())


@section(RecordedPayment)
def _link_to_its_entry(user: User, payment: RecordedPayment, page: Page) -> None:
    if entry := BankEntry.objects.filter(payment=payment).first():
        page.buttons.append(Button("The bank's entry", url_of(entry)))


@admin.register(BankEntry)
class _EntryAdmin(RecordAdmin):
    columns = [
        Listed("Entry", "name_at_bank"),
        Listed("Booked", booked, order="booked_at"),
        Listed("Amount", "amount", Unit.DOLLARS, "amount"),
        Listed("Status", status_badge),
        Listed("Account", lambda entry: entry.account_id and account_link(entry.account_id), order="account"),
        Listed("Payer or payee", "counterparty"),
        Listed("Why", "why"),
    ]
    export_columns = [
        Listed("Likely account", "likely_account_id"),
        Listed("Remittance", "remittance"),
        Listed("UETR", "uetr"),
        Listed("Its bank account", "counterparty_account"),
    ]
    filters = [
        Filter("status", choices=Status.choices),
        Filter(
            "side",
            choices={"credit": "Credits", "debit": "Debits"},
            conditions={"credit": Q(amount__gt=0), "debit": Q(amount__lt=0)},
        ),
        Filter("account"),
    ]
    search_fields = ["bank_reference", "uetr", "remittance", "counterparty", "account__code"]
    dated_by = "booked_at"
    empty = "The bank has reported no entries. Deliver its camt files, or a bank.csv."

    def page(self, request: HttpRequest, entry: BankEntry) -> Page:
        pending = assignments.pending_for(entry)
        buttons = [Button(f"Request {pending.pk} awaits approval", url_of(pending))] if pending else []
        return Page(str(entry), self.summary(entry), buttons)

    def summary(self, entry: BankEntry) -> list[Block]:
        return entry_blocks(entry)

    @Action(
        "Ask to assign",
        _AssignmentForm,
        offered=lambda user, entry: entry.status == Status.WAITING and not assignments.pending_for(entry),
        initial=_first_values,
        intro="Once approved, a credit is a payment into the account, and a debit lowers what the account holds.",
        primary=True,
    )
    def assign(self, user: User, entry: BankEntry, data: dict[str, Any]) -> Done:
        named = {name: int(data[name]) for name in ("call", "movement") if data.get(name)}
        # The form suggests an account, which means nothing once the user has said that the money is no account's.
        account = data["account"] if data["status"] == Status.ASSIGNED else None
        request = assignments.request_assignment(user, entry, data["reason"], data["status"], account, **named)
        return awaiting_approval(request)

    @Action(
        "Ask to undo",
        ReasonForm,
        offered=lambda user, entry: assignments.can_be_undone(entry) and not assignments.pending_for(entry),
        intro="Once approved, the entry counts for no account, and waits in the queue until it is assigned.",
    )
    def undo(self, user: User, entry: BankEntry, data: dict[str, Any]) -> Done:
        return awaiting_approval(assignments.request_undoing(user, entry, data["reason"]))
