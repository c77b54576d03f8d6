"""What follows a migration: the steps that bring an older release's calls, suspects, tokens and edition up to date."""

from contextlib import suppress
from typing import Any

from charges.calls.relief.extensions import move_off_shut_days
from charges.desk.deliveries.opening_parameters import chosen_edition
from charges.desk.layouts.before_upgrade import keep_recent_layouts
from charges.desk.suspects import floors
from margin_admin.editions import DEFAULT_EDITION
from margin_admin.governance.users.before_upgrade import revoke_tokens_issued_by_others
from margin_admin.jobs.queue import without_workers
from margin_admin.storage.files import StoreError
from margin_admin.upgrades import state
from parameters import adoption, versions


def finish(**_: Any) -> None:
    """Does the steps of an upgrade that need the audit trail, and so the whole of the newest schema."""
    if state.pending():
        return  # only some of the migrations were asked for
    with without_workers():  # the broker may not be up yet, and the scheduler sends what waits
        move_off_shut_days(adoption.UPGRADE)
        floors.mark_after_upgrade(adoption.UPGRADE)
        keep_recent_layouts(adoption.UPGRADE)
        revoke_tokens_issued_by_others(adoption.UPGRADE)
        _offer_newest_edition()


def _offer_newest_edition() -> None:
    """Drafts the request to adopt the newest edition, on a desk that is older than it."""
    if versions.opening_edition() >= DEFAULT_EDITION:
        return  # it was made on the newest edition, so any earlier one is its own choice
    with suppress(StoreError):  # a lost parameters file must not keep the store from opening
        if chosen_edition() >= DEFAULT_EDITION:
            return
    adoption.offer(DEFAULT_EDITION)
