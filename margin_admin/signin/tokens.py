"""A person's own API tokens. Nobody else can issue one in their name."""

from typing import Any

from django import forms
from django.http import HttpRequest, HttpResponse
from django.urls import reverse
from knox.models import AuthToken

from margin_admin.errors import Refusal
from margin_admin.governance.models import User
from margin_admin.governance.users import administration
from margin_admin.governance.users.token_prefix import prefix_of
from margin_admin.pages.blocks import WARN, Button, Facts, FormBlock, Note, Page, Table
from margin_admin.pages.forms import Done, bound, form_page, user_of


class TokenForm(forms.Form):
    days = forms.IntegerField(
        label="Days until it expires", initial=90, min_value=1, max_value=administration.LONGEST_TOKEN_DAYS
    )


class RevokeForm(forms.Form):
    token = forms.CharField(label="Token", min_length=8, help_text="Its first 8 characters, as listed below.")


def tokens_table(user: User) -> Table:
    """Returns the table of a user's tokens."""
    rows = [(prefix_of(token), token.created, token.expiry) for token in AuthToken.objects.filter(user=user)]
    return Table("API tokens", ["Begins with", "Issued", "Expires"], rows, "There is no token.")


def token_of(user: User, begins: str) -> AuthToken:
    """Returns the user's token that begins with these characters, or refuses."""
    token = AuthToken.objects.filter(user=user, token_key__startswith=begins[:8]).first()
    if not token:
        raise Refusal(f"{user} has no token that begins so.")
    return token


def new_token_page(user: User, token: str, back: str) -> Page:
    """Returns the page that shows a new token, this once."""
    note = Note(["Copy it now. Only its hash is stored, so it cannot be shown again."], WARN)
    header = Facts("Token", [("Authorization header", f"Token {token}")])
    return Page(f"New token for {user}", [note, header], [Button("Done", back)])


def own_tokens(request: HttpRequest) -> HttpResponse:
    """The page on which users list and issue their own tokens."""
    user = user_of(request)

    def perform(data: dict[str, Any]) -> Page:
        return new_token_page(user, administration.issue_token(user, user, data["days"]), reverse("tokens"))

    intro = f"A token acts as {user}, with the same role. Give it to nobody."
    block = FormBlock("", bound(request, TokenForm), "Issue a token", intro=intro, cancel=reverse("start"))
    has_tokens = AuthToken.objects.filter(user=user).exists()
    buttons = [Button("Revoke a token", reverse("revoke_token"))] if has_tokens else []
    return form_page(request, Page("Your API tokens", buttons=buttons), block, perform, [tokens_table(user)])


def revoke_own_token(request: HttpRequest) -> HttpResponse:
    """The page on which users revoke a token of their own."""
    user = user_of(request)

    def perform(data: dict[str, Any]) -> Done:
        administration.revoke_token(user, token_of(user, data["token"]))
        return Done("Revoked.")

    block = FormBlock("", bound(request, RevokeForm), "Revoke", cancel=reverse("tokens"))
    return form_page(request, Page("Revoke a token"), block, perform, [tokens_table(user)])
