"""An endpoint's secrets, and the headers of the Standard Webhooks specification."""

import base64
import datetime as dt
import secrets
from contextlib import suppress

from cryptography.fernet import InvalidToken
from standardwebhooks import Webhook

from margin_admin.clock import now
from margin_admin.errors import Refusal
from margin_admin.signin.encryption import decrypt, encrypt
from margin_admin.webhooks.models import Endpoint

_PURPOSE = "webhook"
_OVERLAP = dt.timedelta(hours=24)
_MOST_FORMER = 10


def give_secret(endpoint: Endpoint) -> str:
    """Puts a new secret on the endpoint, encrypted, and returns it in plain. The caller saves the endpoint."""
    secret = "whsec_" + base64.b64encode(secrets.token_bytes(32)).decode()
    endpoint.secret = encrypt(_PURPOSE, secret)
    return secret


def rotate(endpoint: Endpoint) -> str:
    """As `give_secret`. A second rotation in a day keeps the first secret signing: the receiver may have no other."""
    endpoint.former_secret = " ".join([*_still_signing(endpoint), endpoint.secret][-_MOST_FORMER:])
    endpoint.rotated_at = now()
    return give_secret(endpoint)


def _still_signing(endpoint: Endpoint) -> list[str]:
    is_recent = endpoint.rotated_at and now() < endpoint.rotated_at + _OVERLAP
    return endpoint.former_secret.split() if is_recent else []


def signers(endpoint: Endpoint) -> list[Webhook]:
    """Returns a signer for the secret, and for a day after a rotation one for each former secret too."""
    try:
        found = [Webhook(decrypt(_PURPOSE, endpoint.secret))]
    except InvalidToken:
        raise Refusal(
            "Its secret was encrypted with another SECRET_KEY. Put that in SECRET_KEY_FALLBACKS, or rotate the secret."
        ) from None
    for former in _still_signing(endpoint):
        with suppress(InvalidToken):  # which may be why it was rotated
            found.append(Webhook(decrypt(_PURPOSE, former)))
    return found


def headers(endpoint: Endpoint, event: int, body: bytes) -> dict[str, str]:
    """Returns the headers that sign one attempt. The id is the event's, so a retry or a replay has the same."""
    at = dt.datetime.now(dt.UTC)
    signatures = [signer.sign(str(event), at, body) for signer in signers(endpoint)]
    return {
        "webhook-id": str(event),
        "webhook-timestamp": str(int(at.timestamp())),
        "webhook-signature": " ".join(signatures),
    }
