"""Reading what has been claimed from the inbox, and storing its delivery or its refusal, with the receipt."""

import hashlib
import re
import stat
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from charges.desk.deliveries.intake import DirectDelivery
from charges.desk.folders import places
from charges.desk.folders.entries import Entry
from charges.desk.folders.watching import readable
from charges.feeds.columns.questions import Unanswered
from charges.feeds.models import Arrival, Delivery
from charges.feeds.proof.evidence import sentences
from charges.feeds.sources import Hints, Source, sources_at
from margin_admin.clock import now
from margin_admin.errors import Fault, Refusal, listed, refuse_if
from margin_admin.governance import alerts
from margin_admin.governance.audit import locked, record
from margin_admin.governance.database.retry import TRIES, Overtaken
from margin_admin.governance.roles import FROM_THE_INBOX
from margin_admin.jobs.leases import finishing
from margin_admin.jobs.models import Job
from margin_admin.limits import sizes
from margin_admin.pages.links import url_of
from margin_admin.units import show

Status = Arrival.Status
_CONFLICT = re.compile(r"conflicted copy|\.sync-conflict-", re.IGNORECASE)
_FAULTS_IN_AN_ALERT = 5
_OFTEN_EMPTY = ("splits", "dividends", "bank")  # many a day has none


class StillChanging(Exception):
    """A writer still has the file, so what was read is not to be trusted."""


@dataclass
class Taking:
    """The claimed entries of one delivery."""

    job: Job
    entries: list[Entry]
    digests: dict[str, str] = field(default_factory=dict)  # of each file that was read, by name
    notes: list[str] = field(default_factory=list)

    def deliver(self) -> None:
        """Stores the delivery and its arrivals in one transaction, or raises a `Refusal`."""
        sources = self._read()
        intake = None
        for _ in range(TRIES):
            direct = DirectDelivery.prepare(FROM_THE_INBOX, sources, intake)
            intake = direct.intake
            self._check_unchanged()
            with locked():
                if direct.is_overtaken():
                    continue
                with finishing(self.job, Job.Status.RUNNING):
                    self._note_delivery(direct.write())
                return
        raise Overtaken

    def refuse(self, refusal: Refusal) -> None:
        """Stores the refusal, and alerts the staff."""
        self._check_unchanged()
        faults = [_in_the_senders_terms(fault, self.entries) for fault in refusal.faults[: sizes.ERRORS]]
        advice = "Once it is mended, put it in the inbox again."
        if isinstance(refusal, Unanswered):
            advice = "Send it again in a folder, with the answers in columns.toml; or upload it once, and answer there."
        summary = f"It was refused, and nothing in it was stored. {faults[0]} {advice}"
        with finishing(self.job, Job.Status.RUNNING):
            arrivals = self._save(Status.REFUSED, summary, None, faults=[asdict(fault) for fault in faults])
            lines = [f"The inbox refused {listed(each.name for each in arrivals)}."]
            lines += map(str, faults[:_FAULTS_IN_AN_ALERT])
            lines.append(f"Nothing in it was stored. {advice} It is now in {places.place_of(arrivals[0])}.")
            alerts.alert(
                f"inbox refused {arrivals[0].key}", alerts.Level.FAILURE, "\n".join(lines), url_of(arrivals[0])
            )

    def _read(self) -> list[Source]:
        refuse_if(fault for entry in self.entries for fault in _faults_in(entry))
        found, _ = sources_at([entry.path for entry in self.entries], Hints())
        self._check_unchanged()
        # A feed's files share one allowance, where each of a command's has its own.
        sources = [replace(source, name=readable(source.name), is_local=False) for source in found]
        self.digests = {source.name: hashlib.sha256(source.content).hexdigest() for source in sources}
        names = [readable(path.name) for entry in self.entries for path in entry.contents]
        if unread := [name for name in names if name not in self.digests]:
            self.notes = [f"These are not named as a feed's files are, and were not read: {listed(unread)}."]
        return sources

    def _check_unchanged(self) -> None:
        if any(Entry.at(entry.path).signature != entry.signature for entry in self.entries):
            raise StillChanging

    def _note_delivery(self, delivery: Delivery) -> None:
        said = {
            "contents": [{"file": file, "feed": feed, "rows": rows} for file, feed, rows in delivery.contents],
            "notes": [*self.notes, *delivery.notes],
            "proved": sentences(delivery.evidence),
        }
        if delivery.pk:
            arrivals = self._save(Status.STORED, f"Stored as delivery {delivery.pk}.", delivery, **said)
            _warn_of_a_repeat(arrivals[0])
        else:
            arrivals = self._save(Status.UNCHANGED, "Nothing in it is new, so nothing was stored.", None, **said)
        _warn_of_empty_files(arrivals[0], delivery)

    def _save(self, status: str, summary: str, delivery: Delivery | None, **said: Any) -> list[Arrival]:
        arrivals = []
        for entry in self.entries:
            receipt = {
                "name": entry.name,
                "status": status,
                "summary": summary,
                "delivery": delivery and delivery.pk,
                "taken_at": now().isoformat(timespec="seconds"),
                "sha256": self.digests,
            }
            arrival = Arrival.objects.create(
                key=entry.path.parent.name,
                name=entry.name,
                status=status,
                delivery=delivery,
                digest=hashlib.sha256(" ".join(sorted(self.digests.values())).encode()).hexdigest(),
                signature=entry.lasting_signature,
                receipt=receipt | {"contents": [], "notes": [], "proved": [], "faults": []} | said,
            )
            record(FROM_THE_INBOX, f"arrival.{status}", arrival, summary, after=self.digests)
            arrivals.append(arrival)
        return arrivals


def _faults_in(entry: Entry) -> Iterator[Fault]:
    """What stands in the way of reading an entry at all."""
    if why := entry.cut_short():
        yield Fault(f"{why} It looks like a transfer that stopped.", remedy="If a file is whole, end its last line.")
    if len(entry.contents) > sizes.FILES:
        yield Fault(f"It is past the limit of {sizes.FILES:,} files.", entry.name, remedy="Send fewer at a time.")
    if sum(found.st_size for found in entry.contents.values()) > sizes.DELIVERER.with_files:
        limit = sizes.in_words(sizes.DELIVERER.with_files)
        yield Fault(f"It is past the limit of {limit}.", entry.name, remedy="Split it, and send the parts apart.")
    for path, found in entry.contents.items():
        if stat.S_ISDIR(found.st_mode):
            yield Fault(
                "A folder within a folder is not read.", path.name, remedy="Move its files up, or send it alone."
            )
        elif not stat.S_ISREG(found.st_mode):
            yield Fault(
                "It is a link, or no ordinary file, and is not read.", path.name, remedy="Send the file itself."
            )
        elif _CONFLICT.search(path.name):
            problem = "It is a syncing program's copy of a file that was changed in two places."
            yield Fault(problem, path.name, remedy="Send the right one under its own name.")


def _in_the_senders_terms(fault: Fault, entries: list[Entry]) -> Fault:
    file = fault.file
    for entry in entries:
        file = file.removeprefix(str(entry.path.parent)).lstrip("/\\")
    words = {part: readable(getattr(fault, part)) for part in ("problem", "column", "value", "remedy")}
    return replace(fault, file=readable(file), **words)  # type: ignore[arg-type]


def _warn_of_empty_files(arrival: Arrival, delivery: Delivery) -> None:
    """A header alone may be a failed export. The receipt has a note of it, but nobody may read that."""
    empty = [(file, feed) for file, feed, rows in delivery.contents if rows == 0 and feed not in _OFTEN_EMPTY]
    if not empty:
        return
    message = (
        f"The inbox found no rows in {listed(file for file, _ in empty)}.\n"
        f"So the desk goes on with the {listed(sorted({feed for _, feed in empty}))} that it already had. "
        f"Ask the sender whether the export failed. It is now in {places.place_of(arrival)}."
    )
    alerts.alert(f"inbox empty {arrival.key}", alerts.Level.WARNING, message, url_of(arrival))


def _warn_of_a_repeat(arrival: Arrival) -> None:
    """The same bytes can be news again only if they undo something. A mirroring program sends them unasked."""
    earlier = Arrival.objects.filter(digest=arrival.digest, status=Status.STORED).exclude(delivery=arrival.delivery)
    first = earlier.first()
    if not first or not first.delivery or not arrival.delivery:
        return
    parts = [set(each.parts.values_list("feed", "first", "last")) for each in (first.delivery, arrival.delivery)]
    if parts[1] and parts[0].isdisjoint(parts[1]):  # its date is in its name alone, and is another
        return
    message = (
        f"The inbox stored {arrival.name} again, as it was at {show(first.taken_at)}.\n"
        f"That undoes whatever had corrected or withdrawn it since. If that was not meant, withdraw delivery "
        f"{arrival.delivery_id}, and stop its sender from sending old files again."
    )
    alerts.alert(f"inbox repeat {arrival.key}", alerts.Level.WARNING, message, url_of(arrival))
