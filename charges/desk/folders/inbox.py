"""The inbox's job: one look at the folder, and the delivery of whatever in it is whole."""

import datetime as dt
import hashlib
import os
import time
from contextlib import suppress
from pathlib import Path

from django.db import DatabaseError, DataError, InterfaceError

from charges.desk.folders import places, turns
from charges.desk.folders.entries import Entry
from charges.desk.folders.taking import StillChanging, Taking
from charges.desk.folders.turns import Sighting
from charges.desk.folders.watching import INBOX, page_url, readable
from charges.feeds.models import Arrival
from margin_admin.clock import now
from margin_admin.errors import Refusal, listed
from margin_admin.governance import alerts
from margin_admin.governance.database.retry import Overtaken
from margin_admin.governance.models import Alert
from margin_admin.governance.roles import WORKER
from margin_admin.jobs.leases import LeaseLost, finishing, note_progress
from margin_admin.jobs.models import Job
from margin_admin.logs import log
from margin_admin.pages.links import url_of
from margin_admin.storage.files import Damaged
from margin_admin.units import show

_MOST_TRIES = 5  # a file that kills each worker that reads it must not shut the inbox
_LONGEST_TURN = 60  # seconds, after which the rest is left to the next look
_WATCHED_FOR = dt.timedelta(hours=1)  # after it is stored, in case its writer had only paused
_STUCK = "inbox stuck "


def look(job: Job) -> None:
    """Delivers what is ready, and alerts the staff to what has waited too long."""
    root = INBOX.open(places.PROCESSING)
    _alert_to_the_lost(root)
    found = _Look(job, root)
    found.save()
    try:
        found.take_what_is_ready()
    finally:
        found.save()
    _alert_to_late_writes(root)
    found.move_aside()
    with finishing(job):
        _alert_to_the_stuck(found.sightings)
        INBOX.note_success()


class _Look:
    """All that is waiting in the inbox."""

    def __init__(self, job: Job, root: Path) -> None:
        self.job = job
        self.root = root
        self.sightings: list[Sighting] = []
        self._began = now()
        closed = places.prepare(root)
        watch = INBOX.watch()
        self._before = watch.waiting if watch else {}
        for path in [*self._left_claimed(), *places.unclaimed(root)]:
            with suppress(FileNotFoundError):  # its writer has just renamed it, or something in it
                self.sightings.append(self._sight(path, closed))

    def _left_claimed(self) -> list[Path]:
        paths = []
        for folder in places.claims(self.root):
            if not (path := places.held_in(folder)):
                places.drop_if_empty(folder)
            elif not Arrival.objects.filter(key=folder.name).exists():
                paths.append(path)
        return paths

    def _sight(self, path: Path, closed: Path) -> Sighting:
        why = ""
        try:
            entry = Entry.at(path)
        except PermissionError as error:
            entry = Entry(path, path.lstat(), {})
            why = f"It cannot be read: {error.strerror}."
        sighting = Sighting(entry, _key(self.root, path), path.parent != self.root, self._began, now())
        if before := self._before.get(sighting.key):
            sighting.seen_at = dt.datetime.fromisoformat(before["seen_at"])
            sighting.tries = int(before["tries"])
            if before["signature"] == entry.signature:
                sighting.changed_at = dt.datetime.fromisoformat(before["changed_at"])
        sighting.why = why or turns.why_not_whole(sighting, closed)
        return sighting

    def save(self) -> None:
        """Records what is waiting, for the next look and for the inbox's page."""
        waiting = {
            each.key: {
                "name": each.entry.name,
                "why": each.why,
                "seen_at": each.seen_at.isoformat(),
                "changed_at": each.changed_at.isoformat(),
                "signature": each.entry.signature,
                "tries": str(each.tries),
            }
            for each in self.sightings
        }
        with finishing(self.job, Job.Status.RUNNING):
            INBOX.note_look(waiting)

    def take_what_is_ready(self) -> None:
        """Delivers each in its turn. One that is refused has a second try, since a later one may be what it lacked."""
        until = time.monotonic() + _LONGEST_TURN
        refused: list[list[Sighting]] = []
        held_up: set[str] = set()  # the feeds of those that turned out not to be ready
        for together in turns.in_turn(self.sightings):
            if time.monotonic() > until:
                break
            feeds = turns.feeds_of(together)
            for earlier in [each for each in refused if turns.feeds_of(each) & feeds]:  # this may be its correction
                refused.remove(earlier)
                self._take(earlier, is_last_try=True)
            if feeds & held_up or not all(map(self._claim, together)):
                held_up |= {feed for each in together if not each.is_overdue for feed in each.entry.feeds}
            elif not self._take(together, is_last_try=together == self.sightings):
                refused.append(together)
        for together in refused:
            self._take(together, is_last_try=True)

    def _claim(self, sighting: Sighting) -> bool:
        """Says whether the entry is now ours, and is still what was found to be whole."""
        seen = sighting.entry
        if sighting.is_claimed:
            return True
        try:
            if Entry.at(seen.path).signature != seen.signature:
                return False
            claimed = places.claim(self.root, seen.path)
        except FileNotFoundError:
            return False
        except OSError as error:
            sighting.why = f"It cannot be moved, and is not read until it can: {error.strerror}."
            message = f"The inbox has not delivered {seen.name}. {sighting.why}"
            alerts.alert(_STUCK + sighting.key, alerts.Level.FAILURE, message, page_url())
            return False
        sighting.entry = Entry.at(claimed)
        sighting.key = _key(self.root, claimed)
        sighting.is_claimed = True
        if sighting.entry.lasting_signature != seen.lasting_signature:
            sighting.changed_at = now()
            return False
        return True

    def _take(self, together: list[Sighting], is_last_try: bool) -> bool:
        """Makes one delivery. Returns False if it was refused, and is to be tried again."""
        note_progress()
        for each in together:
            each.tries += 1
        self.save()
        taking = Taking(self.job, [each.entry for each in together])
        try:
            if refusal := _deliver(taking, together[0].tries):
                if not is_last_try:
                    return False
                taking.refuse(refusal)
        except StillChanging:
            return True
        finally:
            for each in together:
                each.tries -= 1
        self.sightings = [each for each in self.sightings if each not in together]
        with suppress(OSError, Refusal):  # the end of the look tries again, and tells of it
            self.move_aside()
        return True

    def move_aside(self) -> None:
        """Moves aside each claim that has been dealt with, by this look or by one that was killed."""
        keys = [folder.name for folder in places.claims(self.root)]
        for arrival in Arrival.objects.filter(key__in=keys):
            places.move_aside(self.root, arrival)


def _deliver(taking: Taking, tries: int) -> Refusal | None:
    """Returns the refusal, if the files are at fault. Trouble with the store is raised, so they keep their turn."""
    if tries > _MOST_TRIES:
        return Refusal(f"Its worker stopped {_MOST_TRIES} times while reading it. It may need more memory.")
    try:
        taking.deliver()
    except (Damaged, DataError) as error:  # which no wait would mend
        return Refusal(f"It could not be stored: {error}")
    except (Overtaken, StillChanging, LeaseLost, OSError, DatabaseError, InterfaceError):
        raise
    except Refusal as refusal:
        return refusal
    except Exception as error:
        log.error("a delivery from the inbox failed", exc_info=True)
        return Refusal(f"An unexpected error stopped it, and the worker's log has the details: {error!r}")
    return None


def _key(root: Path, path: Path) -> str:
    return hashlib.sha256(os.fsencode(path.relative_to(root))).hexdigest()[:32]


def _alert_to_the_lost(root: Path) -> None:
    """After a restore, receipts say "stored" of what the store no longer has, and no sender will send that again."""
    last = Arrival.objects.values_list("key", flat=True).first() or ""
    since = places.processed_since(root, last)
    known = set(Arrival.objects.filter(key__gte=min(since, default=last)).values_list("key", flat=True))
    lost = [folder for key, folder in since.items() if key not in known]
    names = [readable(path.name) for path in map(places.held_in, lost) if path]
    if not names:
        return
    message = (
        f"The store lacks what the inbox once took: {listed(names)}.\n"
        "It may have been restored from an earlier backup. Put each in the inbox again, oldest first, and then any "
        "correction that has come since. Leave out any that was withdrawn. "
        f"The first is in {lost[0].relative_to(root)}, and the last in {lost[-1].relative_to(root)}."
    )
    alerts.alert(f"inbox lost {lost[-1].name}", alerts.Level.FAILURE, message, page_url(), once=True)


def _alert_to_the_stuck(sightings: list[Sighting]) -> None:
    for each in sightings:
        if each.why and each.is_overdue:
            message = (
                f"The inbox has not delivered {each.entry.name}, which came at {show(each.seen_at)}. {each.why}\n"
                "Have it sent again, or remove it."
            )
            alerts.alert(_STUCK + each.key, alerts.Level.FAILURE, message, page_url())
    still_there = {_STUCK + each.key for each in sightings}
    raised = Alert.objects.filter(key__startswith=_STUCK, cleared_at=None)
    alerts.clear(WORKER, [alert for alert in raised if alert.key not in still_there], "It is no longer waiting.")


def _alert_to_late_writes(root: Path) -> None:
    """A writer that had only paused goes on writing to its file, wherever that has been moved."""
    recent = Arrival.objects.filter(taken_at__gte=now() - _WATCHED_FOR).exclude(status=Arrival.Status.REFUSED)
    for arrival in recent.defer("receipt"):
        place = places.place_of(arrival)
        try:
            path = places.held_in(root / place)
            entry = Entry.at(path) if path else None
        except OSError:  # its sender has cleared it away
            continue
        if entry and entry.contents and entry.lasting_signature != arrival.signature:
            undo = f"Withdraw delivery {arrival.delivery_id}, and" if arrival.delivery_id else "So"
            message = (
                f"{arrival.name} changed after the inbox had taken it, so only part of it may have been delivered.\n"
                f"{undo} put the whole of it in the inbox again. It is in {place}, and holds "
                f"{listed(readable(each.name) for each in entry.contents)}."
            )
            alerts.alert(f"inbox changed {arrival.key}", alerts.Level.FAILURE, message, url_of(arrival), once=True)
