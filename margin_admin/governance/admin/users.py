"""The administrator's pages of users and tokens."""

from typing import Any

from django import forms
from django.contrib import admin
from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse

from margin_admin.errors import Refusal, listed
from margin_admin.governance.audit import locked
from margin_admin.governance.models import Proposal, User, has_single_sign_on
from margin_admin.governance.roles import SYSTEM_ROLES, Power, Role
from margin_admin.governance.users import administration, confirming, identity
from margin_admin.pages.blocks import BAD, GOOD, WARN, Badge, Block, Button, FormBlock, Note, Page
from margin_admin.pages.forms import Done, ReasonForm, bound, choice, form_page, text_area, user_of
from margin_admin.pages.links import list_url, staff_url, url_of
from margin_admin.pages.lists.columns import YES_NO, Filter, Listed
from margin_admin.pages.records import Action, RecordAdmin
from margin_admin.pages.site import staff_page
from margin_admin.signin.tokens import RevokeForm, TokenForm, new_token_page, token_of, tokens_table

_ADMINISTRATOR = (Power.ADMINISTER,)


class AccessForm(forms.Form):
    role = choice("Role", Role.choices, required=False, blank="No role")
    member = forms.CharField(required=False, max_length=64, help_text="The member's code, for the member role only.")
    email = forms.EmailField(required=False, help_text="Their own, and no other user's. It can reset the password.")
    reason = text_area("Reason")


class NewUserForm(AccessForm):
    name = forms.CharField(label="User name", max_length=150)
    password = forms.CharField(
        required=False,
        widget=forms.PasswordInput({"autocomplete": "new-password"}),
        help_text="Leave it blank, and the user is invited by email to choose one.",
    )
    field_order = ["name", "password"]

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        if has_single_sign_on():
            self.fields["password"].help_text = "For a member's user only. Leave blank, so the user sets it by email."
            self.fields["email"].help_text = "For staff, the address that the single sign-on provider has for them."


class UnlockForm(ReasonForm):
    forget_second_factor = forms.BooleanField(label="Also remove the second factor", required=False)


def _status(user: User) -> Badge:
    if not user.is_active:
        return Badge("Suspended", BAD)
    return Badge("Active", GOOD) if user.is_confirmed else Badge("Not confirmed", WARN)


def _way_in(user: User) -> str:
    if user.role in SYSTEM_ROLES:
        return "Tokens"
    if user.is_exempt_from_sso:
        return "Password: exempt from single sign-on"
    if user.may_have_password:
        return "Password"
    return "Single sign-on" if user.email else "Nothing: single sign-on needs an email address"


def _may_issue(by: User, user: User) -> bool:
    return user.is_active and (user.role in SYSTEM_ROLES or user == by)


@admin.register(User)
class UserAdmin(RecordAdmin):
    powers = _ADMINISTRATOR
    title = "Users and tokens"
    columns = [
        Listed("User", "username", order="username"),
        Listed("Role", lambda user: "Superuser" if user.is_superuser else user.get_role_display(), order="role"),
        Listed("Member", "member"),
        Listed("Email", "email"),
        Listed("Status", _status),
        Listed("Signs in with", _way_in),
        Listed("Last signed in", "last_login", order="last_login"),
    ]
    filters = [Filter("role", choices=Role.choices), Filter("is_active", "Active", YES_NO)]
    search_fields = ["username", "email", "member"]

    def records(self, user: User) -> QuerySet[User]:
        return User.objects.prefetch_related("open_to")

    def list_buttons(self, user: User) -> list[Button]:
        return [Button("Add a user", staff_url("add_user"), primary=True)]

    def summary(self, user: User) -> list[Any]:
        return [self.facts(user), tokens_table(user)]

    def page(self, request: HttpRequest, user: User) -> Page:
        notes: list[Block] = []
        if not user.is_confirmed:
            lines = [
                f"This user cannot approve, since {listed(user.open_to.all())} alone set their password or email.",
                "Ask a second person to confirm the user, or confirm them from the command line.",
            ]
            notes.append(Note(lines, WARN, "Not confirmed"))
        if others := identity.others_at(user.email, user):
            lines = [
                f"Email to this user also reaches {listed(others)}, so they cannot decide for each other.",
                "Give each their own address. A user whose address you change must then choose a new password.",
            ]
            notes.append(Note(lines, WARN, "A shared address"))
        return Page(str(user), [*notes, *self.summary(user)])

    @Action("Ask to confirm", ReasonForm, _ADMINISTRATOR, lambda by, user: user.is_active and not user.is_confirmed)
    def confirm(self, by: User, user: User, data: dict[str, Any]) -> Done:
        proposal = confirming.ask_to_confirm(by, user, data["reason"])
        return Done("Requested. An approver or another administrator must approve it.", url_of(proposal))

    @Action("Change role", AccessForm, _ADMINISTRATOR, initial=administration.access_of, primary=True)
    def change_role(self, by: User, user: User, data: dict[str, Any]) -> Done:
        return _granted(user, administration.ask_for_role(by, user, **data))

    @Action("Issue a token", TokenForm, _ADMINISTRATOR, _may_issue)
    def issue_token(self, by: User, user: User, data: dict[str, Any]) -> Page:
        page = new_token_page(user, administration.issue_token(by, user, data["days"]), url_of(user))
        if user.role in SYSTEM_ROLES:
            state = "is read-only" if user.role == Role.FEED else "does nothing"
            page.blocks.append(Note([f"Once a run exists, this token {state} until a second person confirms it."]))
        return page

    @Action("Revoke a token", RevokeForm, _ADMINISTRATOR, lambda by, user: user.auth_token_set.exists())
    def revoke_token(self, by: User, user: User, data: dict[str, Any]) -> Done:
        administration.revoke_token(by, token_of(user, data["token"]))
        return Done("Revoked.")

    @Action("Unlock", UnlockForm, _ADMINISTRATOR)
    def unlock(self, by: User, user: User, data: dict[str, Any]) -> Done:
        administration.unlock(by, user, **data)
        return Done("Unlocked.")

    @Action("Suspend", ReasonForm, _ADMINISTRATOR, lambda by, user: user.is_active and not user.can(Power.ADMINISTER))
    def suspend(self, by: User, user: User, data: dict[str, Any]) -> Done:
        administration.suspend(by, user, data["reason"])
        return Done("Suspended. Every session has ended, and every token is revoked.")

    @Action("Reinstate", ReasonForm, _ADMINISTRATOR, lambda by, user: not user.is_active)
    def reinstate(self, by: User, user: User, data: dict[str, Any]) -> Done:
        return _granted(user, administration.ask_to_reinstate(by, user, data["reason"]))


def _granted(user: User, proposal: Proposal | None) -> Done:
    if proposal:
        return Done("It awaits a second administrator.", url_of(proposal))
    return Done("Saved." if user.is_active else f"Saved. {user} is still suspended.", url_of(user))


@staff_page("governance/user/add/", "add_user", Power.ADMINISTER)
def add_user(request: HttpRequest) -> HttpResponse:
    """The page that adds a user."""
    by = user_of(request)

    @locked()
    def perform(data: dict[str, Any]) -> Done:
        user = administration.add(by, data.pop("name"))
        if data["role"] not in ("", *SYSTEM_ROLES) and not data["email"] and not data["password"]:
            raise Refusal("Give an email address, to which the invitation goes. Without one, they cannot get in.")
        if password := data.pop("password"):
            user.role = data["role"]  # not saved: the role to come says whether it may have a password
            administration.set_password(by, user, password)
            user.refresh_from_db()
        return _granted(user, administration.ask_for_role(by, user, **data))

    block = FormBlock("", bound(request, NewUserForm), "Add", cancel=list_url("governance_user"))
    return form_page(request, Page("Add a user"), block, perform)
