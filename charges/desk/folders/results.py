"""The results folder's job: it writes what the folder lacks, latest day first, and removes what no longer stands."""

import datetime as dt
import errno
import os
import secrets
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

from django.db import DatabaseError, InterfaceError

from charges.desk.folders import result_files
from charges.desk.folders.backlog import STATE, Backlog
from charges.desk.folders.result_files import CYCLES, MEMBERS, SUMMARY
from charges.desk.folders.watching import RESULTS, own_folder
from charges.engine.inputs import CYCLE
from charges.runs.models import Requirement, current
from charges.runs.result_files import EVERY_RESULT_FILE
from margin_admin.governance import downloads
from margin_admin.governance.roles import WORKER
from margin_admin.jobs.leases import LeaseLost, finishing, note_progress
from margin_admin.jobs.models import Job
from margin_admin.storage.files import sync_folder

_LONGEST_TURN = 10  # seconds, after which a newer cycle may go first
_DRAFT = ".margin-admin.tmp"  # syncing programs pass over .tmp
_CYCLE_FILES = (SUMMARY, *(f"{name}.csv" for name in EVERY_RESULT_FILE))


def write(job: Job) -> None:
    """Brings the folder up to date, for one turn. Another job follows at once if there is more."""
    root = RESULTS.open(STATE)
    backlog = Backlog.read(root)
    before = backlog.as_bytes()
    wrong = backlog.catch_up(root)
    turn = _Turn(job, root, backlog)
    turn.work()
    turn.remove_what_is_wrong(wrong)
    if backlog.as_bytes() != before or not backlog.hash:
        _put(root, {STATE: backlog.as_bytes()}, turn.check_lease)
    with finishing(job):
        RESULTS.note_look()
        if turn.errors:
            RESULTS.give_up(job, turn.errors[0])
        else:
            RESULTS.note_success()
        if turn.ran_out_of_time:
            RESULTS.queue_a_look()


class _Turn:
    """One job's writing. A step that fails stays in the backlog, and holds up no other."""

    def __init__(self, job: Job, root: Path, backlog: Backlog) -> None:
        self.job = job
        self.root = root
        self.backlog = backlog
        self.errors: list[Exception] = []
        self.ran_out_of_time = False

    def work(self) -> None:
        until = time.monotonic() + _LONGEST_TURN
        for step in self._steps():
            try:
                step()
            except (LeaseLost, DatabaseError, InterfaceError):
                raise
            except Exception as error:
                self.errors.append(error)
                if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EROFS):
                    return
            note_progress()
            if time.monotonic() > until:
                self.ran_out_of_time = not self.errors
                return

    def _steps(self) -> Iterator[Callable[[], None]]:
        backlog = self.backlog
        for day in sorted({*backlog.days, *backlog.statements}, reverse=True):
            if day in backlog.days:
                yield partial(self._write_cycles, day)
            if day in backlog.statements:
                self._list_members(day)
                for member in list(backlog.statements.get(day) or ()):
                    yield partial(self._write_statement, day, member)

    def _write_cycles(self, day: str) -> None:
        standing = {result_files.cycle_folder(run): run for run in current(kind=CYCLE, date=day)}
        for folder in self._cycle_folders(day):
            if folder not in standing and not self._holds(folder, SUMMARY, result_files.withdrawn_summary()):
                self._remove(folder, _CYCLE_FILES)
                _put(self.root / folder, {SUMMARY: result_files.withdrawn_summary()}, self.check_lease)
        for folder, run in standing.items():
            files = result_files.cycle_files(run)
            if changed := {name: each for name, each in files.items() if not self._holds(folder, name, each)}:
                self._remove(folder, (SUMMARY,))  # so that it never vouches for a mixture of two runs
                self._publish(folder, changed | {SUMMARY: files[SUMMARY]})
        self.backlog.days.remove(day)

    def _list_members(self, day: str) -> None:
        """Settles who gets this day's statement: those with a requirement. Anyone else's is removed."""
        requirements = Requirement.objects.filter(run__in=current(kind=CYCLE, date=day))
        members = set(requirements.values_list("account__member", flat=True))
        wanted = self.backlog.statements[day]
        self._remove_statements(day, self._folders_of(wanted) - self._folders_of(members))
        self._leave(day, sorted(members if wanted is None else members.intersection(wanted)))

    def _write_statement(self, day: str, member: str) -> None:
        files = result_files.statement_files(member, dt.date.fromisoformat(day))
        self._publish(result_files.member_folder(member), files)
        self._leave(day, [each for each in self.backlog.statements[day] or () if each != member])

    def _leave(self, day: str, members: list[str]) -> None:
        self.backlog.statements[day] = members
        if not members:
            del self.backlog.statements[day]

    def remove_what_is_wrong(self, days: set[str]) -> None:
        """Removes the outdated files that this turn did not reach, or could not replace."""
        for day in days.intersection(self.backlog.days):
            for folder in self._cycle_folders(day):
                self._remove(folder, _CYCLE_FILES)
        for day in days.intersection(self.backlog.statements):
            self._remove_statements(day, self._folders_of(self.backlog.statements[day]))

    def _remove_statements(self, day: str, folders: set[Path]) -> None:
        for folder in folders:
            try:
                self._remove(folder, result_files.statement_names(dt.date.fromisoformat(day)))
            except OSError as error:
                self.errors.append(error)

    def check_lease(self) -> None:
        """A worker that has lost its job must not put older figures over its successor's."""
        with finishing(self.job, Job.Status.RUNNING):
            pass

    def _publish(self, folder: Path, files: dict[str, bytes]) -> None:
        def record() -> None:
            with finishing(self.job, Job.Status.RUNNING):
                for name, content in files.items():
                    downloads.record(WORKER, name, content, f"The results folder: {(folder / name).as_posix()}")

        _put(own_folder(self.root, *folder.parts), files, record)

    def _holds(self, folder: Path, name: str, content: bytes) -> bool:
        path = self.root / folder / name
        return path.is_file() and path.read_bytes() == content

    def _remove(self, folder: Path, names: tuple[str, ...]) -> None:
        path = self.root / folder
        if path.is_dir() and path.resolve() == path:  # no link is followed
            for name in names:
                (path / name).unlink(missing_ok=True)

    def _cycle_folders(self, day: str) -> list[Path]:
        return [path.relative_to(self.root) for path in (self.root / CYCLES / day).glob("[A-Z]*-*") if path.is_dir()]

    def _folders_of(self, members: Iterable[str] | None) -> set[Path]:
        """These members' folders; or for None, all that there are."""
        if members is None:
            return {path.relative_to(self.root) for path in (self.root / MEMBERS).glob("*")}
        return set(map(result_files.member_folder, members))


def _put(folder: Path, files: dict[str, bytes], before_they_show: Callable[[], None]) -> None:
    """Writes each file under a hidden name, and then renames them in order."""
    drafts = {name: folder / f".{secrets.token_hex(8)}{_DRAFT}" for name in files}
    for left in folder.glob(f".*{_DRAFT}"):  # by a worker that was killed
        left.unlink(missing_ok=True)
    try:
        for name, draft in drafts.items():
            with draft.open("xb") as file:
                file.write(files[name])
                file.flush()
                os.fsync(file.fileno())
        before_they_show()
        for name, draft in drafts.items():
            draft.replace(folder / name)
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink()
    sync_folder(folder)
