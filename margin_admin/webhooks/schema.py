"""A webhook's body in the OpenAPI schema. Version 3.0 has no `webhooks`, so it is a named component."""

from typing import Any

from margin_admin.changes.schema import event_shape
from margin_admin.webhooks.events import RESTORED

_STORE_EVENT = "#/components/schemas/StoreEvent"
_BODY = (
    "The JSON that is posted to a webhook: an event of the feed, or the notice of a restore. The headers `webhook-id`, "
    "`webhook-timestamp` and `webhook-signature` sign it, as Standard Webhooks specifies. Answer with any 2xx."
)
_MEANING = f"* `{RESTORED}` - The store has gone back to a backup. List again what you keep a copy of."


def add_webhook_body(result: dict[str, Any], **_: Any) -> dict[str, Any]:
    """A hook of drf-spectacular's. It leaves alone a schema that has no events, as the public one has none."""
    schemas = result["components"].get("schemas", {})
    if not (change := schemas.get("Change")):
        return result
    data = {"type": "object", "properties": {"detail": {"type": "string"}}, "required": ["detail"]}
    schemas["StoreEvent"] = event_shape([RESTORED], _MEANING, data)
    mapping = change["discriminator"]["mapping"] | {RESTORED: _STORE_EVENT}
    schemas["WebhookEvent"] = {
        "description": _BODY,
        "oneOf": [*change["oneOf"], {"$ref": _STORE_EVENT}],
        "discriminator": change["discriminator"] | {"mapping": mapping},
    }
    return result
