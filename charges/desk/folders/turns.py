"""Which of the inbox's entries are ready, and in what order they are delivered."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from django.conf import settings

from charges.desk.folders.entries import PARAMETERS, UNNAMED, Entry
from charges.feeds.definitions import CONTROLS, FEEDS, MONEY, POSITIONS, REFERENCE, REPOS
from margin_admin.clock import now
from margin_admin.tables.cells.dates import date_within

# Multiples of MARGIN_ADMIN_INBOX_SECONDS
LONGER = 3  # the quiet that a folder needs, or a text whose last line has no end
HOLD = 6  # the most for which one entry waits for another
PATIENCE = 40  # after this, whatever is still not whole is an alert

_NEEDED_BY_ROWS = [*(feed.name for feed in REFERENCE), PARAMETERS]
_SNAPSHOTS = [REPOS.name, POSITIONS.name]  # last, since they start a cycle
_FIRST = [*_NEEDED_BY_ROWS, UNNAMED]
_ORDER = [*_FIRST, *(feed for feed in FEEDS if feed not in _FIRST + _SNAPSHOTS), *_SNAPSHOTS]
_COUNTED = {feed.name for feed in MONEY}  # by controls


@dataclass(eq=False)
class Sighting:
    """An entry, and what earlier looks saw of it. The times are ours: a file's own may be old, or another clock's."""

    entry: Entry
    key: str  # of its place in the inbox
    is_claimed: bool
    seen_at: dt.datetime
    changed_at: dt.datetime
    tries: int = 0  # readings that began and never ended
    why: str = ""  # it waits. Blank if it is ready

    @property
    def is_overdue(self) -> bool:
        return has_passed(PATIENCE, self.seen_at)

    @property
    def place_in_time(self) -> tuple[bool, dt.datetime, int, str]:
        """What a killed worker had claimed came before all that is left."""
        return not self.is_claimed, self.seen_at, self.entry.modified, self.entry.name


def has_passed(multiple: int, since: dt.datetime) -> bool:
    return now() - since >= dt.timedelta(seconds=multiple * settings.INBOX_SECONDS)


def why_not_whole(sighting: Sighting, closed: Path) -> str:
    """Says why an entry must wait, or is blank. One that has stayed cut short is let through, to be refused."""
    entry = sighting.entry
    if name := entry.temporary_name():
        return f"{name} has a temporary name."
    if not has_passed(1, sighting.changed_at):
        return "It is new, or has just changed."
    if name := entry.open_file(closed):
        return f"{name} is still open for writing."
    if not has_passed(PATIENCE, sighting.changed_at) and (why := entry.cut_short()):
        return why
    if entry.may_go_on() and not has_passed(LONGER, sighting.changed_at):
        return "More may be coming."
    return ""


def in_turn(sightings: list[Sighting]) -> Iterator[list[Sighting]]:
    """Yields the deliveries that can be made now, in order. Those that wait for another entry are told why."""
    by_time = sorted(sightings, key=lambda each: each.place_in_time)
    _hold_back(by_time)
    left = _with_their_controls([each for each in by_time if not each.why])
    while left:
        following = min(_free_to_go(left), key=_rank)
        left.remove(following)
        yield following


def feeds_of(together: list[Sighting]) -> set[str]:
    return {feed for each in together for feed in each.entry.feeds}


def _hold_back(by_time: list[Sighting]) -> None:
    coming = [each for each in by_time if each.why and not has_passed(HOLD, each.seen_at)]
    for sighting in by_time:
        if sighting.why:
            continue
        if other := next((each for each in coming if _waits_for(sighting, each)), None):
            sighting.why = f"It waits for {other.entry.name}."
            coming.append(sighting)


def _waits_for(ready: Sighting, coming: Sighting) -> bool:
    own, theirs = ready.entry.feeds, coming.entry.feeds
    if own & theirs:
        return coming.place_in_time < ready.place_in_time  # a correction must not overtake what it corrects
    if has_passed(HOLD, ready.seen_at):
        return False
    if _is_a_control(ready) or _is_a_control(coming):
        return _is_counted(ready) or _is_counted(coming) or not theirs.isdisjoint(_NEEDED_BY_ROWS)
    is_needed = not theirs.isdisjoint(_NEEDED_BY_ROWS) or not own.isdisjoint(_SNAPSHOTS)
    return is_needed and _rank([coming]) < _rank([ready])


def _is_a_control(sighting: Sighting) -> bool:
    return not sighting.entry.is_folder and sighting.entry.feeds == {CONTROLS.name}


def _is_counted(sighting: Sighting) -> bool:
    return not sighting.entry.is_folder and sighting.entry.feeds <= _COUNTED


def _with_their_controls(ready: list[Sighting]) -> list[list[Sighting]]:
    """Each entry is one delivery. But a loose control proves nothing alone, so it joins the files of its date."""
    deliveries = {each.key: [each] for each in ready}
    for control in filter(_is_a_control, ready):
        day = date_within(control.entry.name)
        alone = [own[0] for own in deliveries.values() if len(own) == 1]
        counted = [each for each in alone if _is_counted(each) and date_within(each.entry.name) == day]
        if counted and len(feeds_of(counted)) == len(counted):  # of two of a feed, one may correct the other
            for each in [control, *counted[1:]]:
                deliveries[counted[0].key] += deliveries.pop(each.key)
    return list(deliveries.values())


def _free_to_go(by_time: list[list[Sighting]]) -> list[list[Sighting]]:
    """Those that share no feed with an earlier one, which they might correct."""
    free = []
    earlier: set[str] = set()
    for together in by_time:
        feeds = feeds_of(together)
        if feeds.isdisjoint(earlier):
            free.append(together)
        earlier |= feeds
    return free


def _rank(together: list[Sighting]) -> int:
    """Reference data goes first, wherever it is. Anything else goes with the last of its feeds."""
    feeds = feeds_of(together)
    if needed := feeds.intersection(_NEEDED_BY_ROWS):
        return min(map(_ORDER.index, needed))
    return max(map(_ORDER.index, feeds), default=len(_ORDER))
