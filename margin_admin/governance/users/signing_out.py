"""Ending the ways in that a user already has."""

from allauth.mfa.models import Authenticator
from allauth.socialaccount.models import SocialAccount
from django.contrib.auth import SESSION_KEY
from django.contrib.sessions.models import Session
from knox.models import AuthToken

from margin_admin.clock import now
from margin_admin.governance.models import User


def end_sessions_and_tokens(user: User) -> None:
    """Deletes a user's sessions and API tokens. Django only ignores the session of a user who is not active."""
    live = Session.objects.filter(expire_date__gt=now())
    own = [session.pk for session in live.iterator() if session.get_decoded().get(SESSION_KEY) == str(user.pk)]
    Session.objects.filter(pk__in=own).delete()
    AuthToken.objects.filter(user=user).delete()


def end_every_way_in(user: User) -> None:
    """Ends every way in that someone else may know, but for the user's address."""
    user.set_unusable_password()  # which also ends its sessions
    user.save(update_fields=["password"])
    for model in (AuthToken, Authenticator, SocialAccount):
        model.objects.filter(user=user).delete()
