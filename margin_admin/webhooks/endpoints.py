"""Adding and removing an endpoint, rotating its secret, and sending its events again."""

import datetime as dt

from margin_admin.changes.keeping import KEPT
from margin_admin.changes.reading import changes_for
from margin_admin.clock import now
from margin_admin.errors import Conflict, Refusal
from margin_admin.governance import approvals
from margin_admin.governance.audit import locked, record, require
from margin_admin.governance.models import Actor, Proposal, User
from margin_admin.governance.roles import Power
from margin_admin.governance.users.notifications import notify
from margin_admin.units import show
from margin_admin.webhooks import addresses, events, queueing, signing, standing
from margin_admin.webhooks.models import Endpoint, Resend

REQUEST = "webhook"
REPLAYERS = (Power.ACT, Power.ADMINISTER)
Status = Endpoint.Status


@locked()
def add(by: Actor, user: User, address: str, reason: str = "") -> tuple[Endpoint, str]:
    """Adds an endpoint at the feed's end, and returns it with its secret. A person's awaits a second person."""
    require(by, Power.ADMINISTER)
    user.refresh_from_db()
    standing.check_user(user)
    url = str(addresses.checked(address))
    if Endpoint.objects.filter(user=user, url=url).exclude(status=Status.REMOVED).exists():
        raise Conflict(f"{user} already has a webhook at that URL. For a new secret, rotate it.")
    endpoint = Endpoint(user=user, url=url, status=Status.PENDING, cursor=events.last_id(), **standing.access_of(user))
    secret = signing.give_secret(endpoint)
    endpoint.save()
    if isinstance(by, User):
        title = f"Send the events that {user} may see to {url}"
        approvals.propose(by, REQUEST, title, reason, {"endpoint": endpoint.pk, "url": url})
    else:
        activate(by, endpoint, reason)
    return endpoint, secret


def request_of(endpoint: Endpoint) -> Proposal | None:
    """Returns the request for an endpoint. One from the command line has none."""
    return Proposal.objects.filter(kind=REQUEST, payload__endpoint=endpoint.pk).first()


def activate(by: Actor, endpoint: Endpoint, reason: str) -> None:
    """Starts sending to a pending endpoint, and tells its user."""
    endpoint.status = Status.ACTIVE
    endpoint.save(update_fields=["status"])
    record(by, "webhook.added", endpoint, reason, after={"user": str(endpoint.user), "url": endpoint.url})
    notify(endpoint.user, "A webhook has been added", f"The events that you may see now go to {endpoint.url}")
    queueing.queue_one(endpoint.pk)


@locked()
def remove(by: Actor, endpoint: Endpoint, reason: str = "") -> None:
    """Ends an active endpoint for good. Its attempts stay."""
    require(by, Power.ADMINISTER)
    _must_be_active(endpoint)
    record(by, "webhook.removed", endpoint, reason, before={"url": endpoint.url, "cursor": endpoint.cursor})
    notify(endpoint.user, "A webhook has been removed", f"{by} has removed the webhook at {endpoint.url}")
    discard(endpoint)


def discard(endpoint: Endpoint) -> None:
    """Marks an endpoint as removed, and forgets its secrets and what it was owed."""
    endpoint.status = Status.REMOVED
    endpoint.secret = endpoint.former_secret = ""
    endpoint.save(update_fields=["status", "secret", "former_secret"])
    endpoint.resends.all().delete()


@locked()
def rotate(by: Actor, endpoint: Endpoint, reason: str = "") -> str:
    """Gives an endpoint a new secret, and returns it. The former one signs too for a day."""
    require(by, Power.ADMINISTER)
    _must_be_active(endpoint)
    secret = signing.rotate(endpoint)
    endpoint.save(update_fields=["secret", "former_secret", "rotated_at"])
    record(by, "webhook.rotated", endpoint, reason)
    what = f"{by} has rotated the secret of {endpoint.url}\nThe former one stops signing in 24 hours."
    notify(endpoint.user, "A webhook has a new secret", what)
    return secret


@locked()
def replay_since(by: Actor, endpoint: Endpoint, since: dt.datetime) -> int:
    """Moves an endpoint's cursor back to a time, and returns how many events it is then owed."""
    _check_replay(by, endpoint)
    if since < now() - KEPT:
        raise Refusal(f"Events are kept for {KEPT.days} days. Give a later time.")
    if not (first := changes_for(endpoint.user).filter(at__gte=since).first()):
        raise Conflict(f"{endpoint.user} has no event since {show(since)}.")
    before = {"cursor": endpoint.cursor}
    endpoint.cursor = min(endpoint.cursor, first.pk - 1)
    endpoint.resends.filter(event__gt=endpoint.cursor).delete()
    record(by, "webhook.replayed", endpoint, before=before, after={"cursor": endpoint.cursor, "since": since})
    _start_now(endpoint)
    return standing.count_owed(endpoint)


@locked()
def replay_event(by: Actor, endpoint: Endpoint, event: int) -> None:
    """Sends one event again."""
    _check_replay(by, endpoint)
    if not events.found(endpoint.user, event):
        raise Conflict(f"Event {event} is over {KEPT.days} days old, or {endpoint.user} may no longer see it.")
    if event <= endpoint.cursor:  # a later one is still to come
        Resend.objects.update_or_create(endpoint=endpoint, event=event, defaults={"not_before": now()})
    record(by, "webhook.replayed", endpoint, after={"event": event})
    _start_now(endpoint)


@locked()
def retry_now(by: Actor, endpoint: Endpoint) -> None:
    """Ends every wait of an endpoint, as when its receiver has been mended."""
    _check_replay(by, endpoint)
    endpoint.resends.update(not_before=now())
    record(by, "webhook.retried", endpoint)
    _start_now(endpoint)


def _check_replay(by: Actor, endpoint: Endpoint) -> None:
    require(by, *REPLAYERS)
    _must_be_active(endpoint)
    endpoint.user.refresh_from_db()
    standing.check(endpoint)


def _start_now(endpoint: Endpoint) -> None:
    endpoint.replays += 1
    endpoint.not_before = now()
    endpoint.save(update_fields=["cursor", "replays", "not_before"])
    queueing.queue_one(endpoint.pk)


def _must_be_active(endpoint: Endpoint) -> None:
    endpoint.refresh_from_db()
    if endpoint.status == Status.PENDING:
        raise Conflict(f"{endpoint} awaits approval. Decide or withdraw its request first.")
    if endpoint.status == Status.REMOVED:
        raise Conflict(f"{endpoint} has been removed.")
