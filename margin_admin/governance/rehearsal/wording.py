"""A rehearsal in one sentence, which heads a request's page and is in its emails and in the API."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from decimal import Decimal

from margin_admin.governance.rehearsal.effects import Change, Effects, What
from margin_admin.units import Unit, show
from margin_admin.words import counted

NO_CHANGE = "Approval changes no requirement, no call and nothing that is held."
_OF_A_CALL = (What.CALL, What.PAID, What.LOWERED, What.STATUS, What.DEADLINE)
_ZERO = Decimal(0)


def rise(change: Change | None) -> Decimal:
    """Returns how far an amount rises. A fall is negative, and an amount that is absent counts as nothing."""
    if not change:
        return _ZERO
    before = change.before if isinstance(change.before, Decimal) else _ZERO
    after = change.after if isinstance(change.after, Decimal) else _ZERO
    return after - before


@dataclass(frozen=True)
class CallChange:
    """All that approval would do to one call."""

    changes: dict[str, Change]  # by `Change.what`

    @property
    def call(self) -> Change:
        """Any of its changes, since each names the call."""
        return next(iter(self.changes.values()))

    @property
    def is_new(self) -> bool:
        return self.call.call_id is None

    @property
    def owed(self) -> Decimal:
        """How much more is owed."""
        return rise(self.changes.get(What.CALL))

    @property
    def paid(self) -> Decimal:
        """How much more counts as paid."""
        return rise(self.changes.get(What.PAID))

    @property
    def asked(self) -> Decimal:
        """How much more the call asks for, paid or not."""
        return self.owed + self.paid

    @property
    def is_sent(self) -> bool:
        """Whether it was in review, and approval sends it to the member."""
        status = self.changes.get(What.STATUS)
        return status is not None and (status.before, status.after) == ("review", "notified")

    @property
    def has_a_moved_deadline(self) -> bool:
        deadline = self.changes.get(What.DEADLINE)
        return bool(deadline and deadline.before and deadline.after)


def call_changes(effects: Effects) -> list[CallChange]:
    """Returns the changes call by call: new calls first, and then the largest."""
    by_call = defaultdict[str, dict[str, Change]](dict)
    for change in effects.changes:
        if change.what in _OF_A_CALL:
            by_call[change.key][change.what] = change
    calls = [CallChange(changes) for changes in by_call.values()]
    return sorted(calls, key=lambda call: (not call.is_new, -abs(call.owed)))


def summary(effects: Effects) -> str:
    """Returns what approval would do, with the largest news first: what members must pay."""
    if effects.faults:
        return "It cannot be approved, since it would make a run fail."
    if effects.obstacles:
        return "It cannot be approved just now."
    now = [*_of_calls(call_changes(effects)), *_of_requirements(effects, None), *_of_cash(effects)]
    sentences = [f"Approval {_joined(now)}."] if now else []
    if waiting := list(_clause("takes {total} off {count}", "call", map(rise, effects.of(What.LOWERING)))):
        sentences.append(f"Once the suspect data is settled, it {_joined(waiting)}.")
    if at_the_check := list(_of_a_check(effects, None)):
        sentences.append(f"On the latest prices, the next check then {_joined(at_the_check)}.")
    for day in sorted({change.when for change in effects.changes if change.when}):
        if later := [*_of_requirements(effects, day), *_of_collateral(effects, day)]:
            sentences.append(f"From {day}, on today's positions, it {_joined(later)}.")
        if at_a_check := list(_of_a_check(effects, day)):
            sentences.append(f"From {day}, a check like the latest {_joined(at_a_check)}.")
    if sentences and not now:
        sentences.insert(0, "Approval changes nothing at once.")
    return " ".join(sentences) or NO_CHANGE


def in_full(effects: Effects) -> list[str]:
    """Returns the summary, and then each sentence on what stands in the way or should be known."""
    return [summary(effects), *effects.faults, *effects.obstacles, *effects.notes]


def summary_for(member: str, effects: Effects) -> str:
    """Returns the summary of only what this member's portal would show it. Blank if that is nothing."""
    own = [change for change in effects.changes if change.is_visible_to_member and change.member == member]
    return summary(Effects(own)) if own else ""


def _of_calls(calls: list[CallChange]) -> Iterator[str]:
    old = [call for call in calls if not call.is_new]
    yield from _clause("raises {count} for {total}", "new call", (call.asked for call in calls if call.is_new))
    yield from _clause("adds {total} to {count}", "call", (call.asked for call in old))
    yield from _clause("makes {total} owed again on {count}", "call", (min(-call.paid, call.owed) for call in old))
    yield from _clause("takes {total} off {count}", "call", (-call.asked for call in old))
    yield from _clause("counts {total} as paid on {count}", "call", (call.paid for call in calls))
    if sent := sum(call.is_sent for call in old):
        yield f"sends {counted(sent, 'call')} now in review"
    if moved := sum(call.has_a_moved_deadline for call in old):
        yield f"moves the deadline of {counted(moved, 'call')}"


def _of_requirements(effects: Effects, when: dt.date | None) -> Iterator[str]:
    rises = _rises(effects, What.REQUIREMENT, when)
    yield from _clause("raises {count} by {total}", "requirement", rises)
    yield from _clause("lowers {count} by {total}", "requirement", (-amount for amount in rises))


def _of_collateral(effects: Effects, when: dt.date) -> Iterator[str]:
    worth = _rises(effects, What.WORTH, when)
    yield from _clause("values {count} {total} lower", "deposit", (-amount for amount in worth))
    yield from _clause("values {count} {total} higher", "deposit", worth)
    short = _rises(effects, What.SHORTFALL, when)
    yield from _clause("adds {total} to the shortfall of {count}", "account", short)
    yield from _clause("takes {total} off the shortfall of {count}", "account", (-amount for amount in short))


def _of_a_check(effects: Effects, when: dt.date | None) -> Iterator[str]:
    rises = _rises(effects, What.NEXT_CHECK, when)
    yield from _clause("charges {count} {total} more", "account", rises)
    yield from _clause("charges {count} {total} less", "account", (-amount for amount in rises))


def _of_cash(effects: Effects) -> Iterator[str]:
    aside = {change.key: rise(change) for change in effects.of(What.SET_ASIDE)}
    # What is set aside is no longer held, and is said only once.
    held = [rise(change) + aside.get(change.key, _ZERO) for change in effects.of(What.HELD)]
    yield from _clause("sets aside {total} to be returned from {count}", "account", aside.values())
    yield from _clause("frees {total} that was set aside in {count}", "account", (-each for each in aside.values()))
    yield from _clause("adds {total} to what is held for {count}", "account", held)
    yield from _clause("takes {total} from what is held for {count}", "account", (-amount for amount in held))


def _rises(effects: Effects, what: What, when: dt.date | None) -> list[Decimal]:
    return [rise(change) for change in effects.of(what) if change.when == when]


def _clause(words: str, noun: str, amounts: Iterable[Decimal]) -> Iterator[str]:
    """Yields the words with the count and total of the positive amounts, if there are any."""
    if positive := [amount for amount in amounts if amount > 0]:
        yield words.format(count=counted(len(positive), noun), total=show(sum(positive), Unit.DOLLARS))


def _joined(clauses: list[str]) -> str:
    *first, last = clauses
    return f"{', '.join(first)} and {last}" if first else last
