"""What the store lacks of all that an upgrade leaves: its migrations, its triggers and its opening records."""

from collections.abc import Callable

from margin_admin.governance.database import triggers
from margin_admin.upgrades import rewinds, state

# Each says in a sentence what is missing, or says nothing. An app that `migrate` stores records for adds its own.
PARTS: list[Callable[[], str]] = [triggers.fault]


def gaps() -> list[str]:
    """Returns a sentence for each thing that is missing from a store that has had every migration."""
    return [gap for part in PARTS if (gap := part())]


def problems() -> list[str]:
    """Returns why the store is not as an upgrade to this release leaves it, and what to do."""
    if mismatch := state.mismatch():
        return [mismatch]
    if rewound := rewinds.fault():
        return [rewound]
    return [f"{gap} {state.MIGRATE}" for gap in gaps()]
