from typing import Any

from django import forms
from django.contrib import admin
from django.http import HttpRequest, HttpResponse
from knox.models import AuthToken

from margin_admin.errors import Refusal
from margin_admin.governance import users
from margin_admin.governance.audit import locked
from margin_admin.governance.models import Proposal, User
from margin_admin.governance.roles import Power, Role
from margin_admin.pages.blocks import BAD, GOOD, WARN, Badge, Button, Facts, FormBlock, Note, Page, Table
from margin_admin.pages.forms import Done, ReasonForm, bound, choice, form_page, text_area, user_of
from margin_admin.pages.links import list_url, staff_url, url_of
from margin_admin.pages.lists import YES_NO, Filter, Listed
from margin_admin.pages.records import Action, RecordAdmin
from margin_admin.pages.site import staff_page

_ADMINISTRATOR = (Power.ADMINISTER,)


class AccessForm(forms.Form):
    role = choice("Role", Role.choices, required=False, blank="No role")
    member = forms.CharField(required=False, max_length=64, help_text="The member's code, for the member role only.")
    email = forms.EmailField(required=False, help_text="For alerts, requests and password resets.")
    reason = text_area("Reason")


class NewUserForm(AccessForm):
    name = forms.CharField(label="User name", max_length=150)
    password = forms.CharField(
        required=False,
        widget=forms.PasswordInput({"autocomplete": "new-password"}),
        help_text="Blank for a system, or for single sign-on.",
    )
    field_order = ["name", "password"]


class UnlockForm(ReasonForm):
    forget_second_factor = forms.BooleanField(label="Also remove the second factor", required=False)


class TokenForm(forms.Form):
    days = forms.IntegerField(
        label="Days until it expires", initial=90, min_value=1, max_value=users.LONGEST_TOKEN_DAYS
    )


class RevokeForm(forms.Form):
    token = forms.CharField(label="Token", min_length=8, help_text="Its first 8 characters, as listed below.")


@admin.register(User)
class UserAdmin(RecordAdmin):
    powers = _ADMINISTRATOR
    title = "Users and tokens"
    columns = [
        Listed("User", "username", order="username"),
        Listed("Role", lambda user: "Superuser" if user.is_superuser else user.get_role_display(), order="role"),
        Listed("Member", "member"),
        Listed("Email", "email"),
        Listed("Status", lambda user: Badge("Active", GOOD) if user.is_active else Badge("Suspended", BAD)),
        Listed("Last signed in", "last_login", order="last_login"),
    ]
    filters = [Filter("role", choices=Role.choices), Filter("is_active", "Active", YES_NO)]
    search_fields = ["username", "email", "member"]

    def list_buttons(self, user: User) -> list[Button]:
        return [Button("Add a user", staff_url("add_user"), primary=True)]

    def summary(self, user: User) -> list[Any]:
        tokens = [(token.token_key[:8], token.created, token.expiry) for token in AuthToken.objects.filter(user=user)]
        return [
            self.facts(user),
            Table("API tokens", ["Begins with", "Issued", "Expires"], tokens, "This user has no token."),
        ]

    def page(self, request: HttpRequest, user: User) -> Page:
        return Page(str(user), self.summary(user))

    @Action("Change role", AccessForm, _ADMINISTRATOR, initial=users.access_of, primary=True)
    def change_role(self, by: User, user: User, data: dict[str, Any]) -> Done:
        return _granted(user, users.ask_for_role(by, user, **data))

    @Action("Issue a token", TokenForm, _ADMINISTRATOR)
    def issue_token(self, by: User, user: User, data: dict[str, Any]) -> Page:
        token = users.issue_token(by, user, data["days"])
        note = Note(["Copy it now. Only its hash is stored, so it cannot be shown again."], WARN)
        return Page(
            f"New token for {user}",
            [note, Facts("Token", [("Authorization header", f"Token {token}")])],
            [Button("Done", url_of(user))],
        )

    @Action("Revoke a token", RevokeForm, _ADMINISTRATOR, lambda by, user: user.auth_token_set.exists())
    def revoke_token(self, by: User, user: User, data: dict[str, Any]) -> Done:
        if not (token := AuthToken.objects.filter(user=user, token_key__startswith=data["token"][:8]).first()):
            raise Refusal(f"{user} has no token that begins so.")
        users.revoke_token(by, token)
        return Done("Revoked.")

    @Action("Unlock", UnlockForm, _ADMINISTRATOR)
    def unlock(self, by: User, user: User, data: dict[str, Any]) -> Done:
        users.unlock(by, user, **data)
        return Done("Unlocked.")

    @Action("Suspend", ReasonForm, _ADMINISTRATOR, lambda by, user: user.is_active and not user.can(Power.ADMINISTER))
    def suspend(self, by: User, user: User, data: dict[str, Any]) -> Done:
        users.suspend(by, user, data["reason"])
        return Done("Suspended, and every token revoked.")


def _granted(user: User, proposal: Proposal | None) -> Done:
    return (
        Done("The role awaits a second administrator.", url_of(proposal)) if proposal else Done("Saved.", url_of(user))
    )


@staff_page("governance/user/add/", "add_user", Power.ADMINISTER)
def add_user(request: HttpRequest) -> HttpResponse:
    by = user_of(request)

    @locked()
    def perform(data: dict[str, Any]) -> Done:
        user = users.add(by, data.pop("name"))
        if password := data.pop("password"):
            users.set_password(by, user, password)
        return _granted(user, users.ask_for_role(by, user, **data))

    block = FormBlock("", bound(request, NewUserForm), "Add", cancel=list_url("governance_user"))
    return form_page(request, Page("Add a user"), block, perform)
