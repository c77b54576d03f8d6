"""Whether an endpoint may be sent anything, and what it is owed."""

from django.db.models import QuerySet

from margin_admin.changes.resources import RESOURCES
from margin_admin.clock import now
from margin_admin.errors import Conflict, Refusal
from margin_admin.governance.models import User
from margin_admin.governance.roles import Power
from margin_admin.webhooks import addresses, events, signing
from margin_admin.webhooks.models import Endpoint, Resend


def active() -> QuerySet[Endpoint]:
    """Returns the endpoints that are approved and not removed, with their users."""
    return Endpoint.objects.filter(status=Endpoint.Status.ACTIVE).select_related("user")


def access_of(user: User) -> dict[str, str]:
    """Returns the role and member that an endpoint of this user is tied to. One for the whole desk is tied to none."""
    if user.can(Power.VIEW):
        return {"role": "", "member": ""}
    return {"role": user.role, "member": user.member}


def check_user(user: User) -> None:
    """Refuses a user who may see no event."""
    if not user.is_active:
        raise Conflict(f"{user} is suspended.")
    if not any(user.can(*resource.readers) for resource in RESOURCES.values()):
        raise Conflict(f"The role of {user} may see no events.")


def check(endpoint: Endpoint) -> None:
    """Refuses an endpoint to which nothing may be sent now."""
    check_user(endpoint.user)
    # Its URL is still the former reader's, who must not get another member's events, or the desk's.
    if endpoint.role and access_of(endpoint.user) != {"role": endpoint.role, "member": endpoint.member}:
        was = f"{endpoint.role} {endpoint.member}".strip()
        raise Conflict(f"It was added when {endpoint.user} was {was}. Change that back, or remove it and add another.")
    addresses.checked(endpoint.url)
    signing.signers(endpoint)


def obstacle(endpoint: Endpoint) -> str:
    """Returns why nothing may be sent to an endpoint now, if that is so."""
    try:
        check(endpoint)
    except Refusal as refusal:
        return str(refusal)
    return ""


def count_owed(endpoint: Endpoint) -> int:
    """Returns how many events an endpoint is still to be sent."""
    return events.count_after(endpoint.user, endpoint.cursor) + endpoint.resends.count()


def oldest_owed() -> list[int]:
    """Returns the ids from which events must be kept, however old, because an endpoint may not have had them."""
    cursors = Endpoint.objects.exclude(status=Endpoint.Status.REMOVED).values_list("cursor", flat=True)
    return [*cursors, *Resend.objects.order_by("event").values_list("event", flat=True)[:1]]


def due_resends(endpoint: Endpoint) -> QuerySet[Resend]:
    """Returns the resends whose wait is over. Those that have failed most come last, so that they hold up no other."""
    return endpoint.resends.filter(not_before__lte=now()).order_by("failures", "event")
