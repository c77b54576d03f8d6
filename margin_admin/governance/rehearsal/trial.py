"""Approves a request in a transaction that is rolled back, so that the store can be compared before and after."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from copy import deepcopy
from dataclasses import dataclass

from margin_admin.errors import NotYet, Refusal
from margin_admin.governance import lapsing, steps
from margin_admin.governance.database import lock
from margin_admin.governance.database.retry import TRIES, Overtaken, PreparedWrite
from margin_admin.governance.kinds import kind_of
from margin_admin.governance.models import Decision, Proposal, User
from margin_admin.governance.rehearsal.effects import Effects
from margin_admin.governance.roles import Role
from margin_admin.storage import scratch

Status = Proposal.Status


class TooSlow(Exception):
    """The rehearsal would keep a person waiting, and is left to a job."""


@dataclass(frozen=True)
class Observer:
    """What knows the figures. An app's registry adds one to `OBSERVERS`."""

    try_out: Callable[["Trial"], Effects]  # with one or more passes of `Trial.undone`
    actions: tuple[str, ...]  # in the audit trail, after which even a slow rehearsal must be made again


OBSERVERS: list[Observer] = []


def is_rehearsing() -> bool:
    """Whether this thread is trying a request out, so that nothing that it does will be kept."""
    return scratch.current() is not None


class Trial:
    """One rehearsal of one request, which may be a draft, or not yet saved."""

    def __init__(self, proposal: Proposal, may_be_slow: bool) -> None:
        self.proposal = proposal
        self.is_slow = False
        self.lasting_refusal: Refusal | None = None
        self._may_be_slow = may_be_slow
        self._approval: _Approval | None = None
        self._lapsed: list[Proposal] = []  # the other requests that the last pass outdated

    def effects(self) -> Effects:
        """Tries the request out. Raises TooSlow if that must be left to a job."""
        for _ in range(TRIES):
            with suppress(Overtaken), scratch.laid():
                return self._try_out()
        raise Overtaken

    def _try_out(self) -> Effects:
        kind = kind_of(self.proposal)
        try:
            if kind.is_slow(self.proposal):
                self.slow()
            found = Effects(replaces=kind.replaces(self.proposal))
            found = sum((observer.try_out(self) for observer in OBSERVERS), found)
            notes = [
                f"Request {other.pk}, “{other.title}”, would lapse, since it is about the same thing."
                for other in self._lapsed
            ]
            return found + Effects(notes=notes)
        except Overtaken:
            raise
        except Refusal as refusal:
            if not isinstance(refusal, NotYet):
                self.lasting_refusal = refusal
            return Effects(obstacles=[str(fault) for fault in refusal.faults])

    def slow(self) -> None:
        """Says that much work lies ahead. Unless a job is doing it, the rehearsal ends here."""
        self.is_slow = True
        if not self._may_be_slow:
            raise TooSlow

    @contextmanager
    def undone(self) -> Iterator[None]:
        """One pass: prepares the approval, takes the lock, and in the end rolls everything back."""
        self._approval = _Approval.prepare(self.proposal)
        with lock.undone():
            yield

    def approve(self) -> None:
        """Approves the request and carries it out. Call it once in each pass."""
        assert self._approval
        approval = self._approval
        self._approval = None
        rivals = lapsing.rivals_of(approval.proposal)
        approval.write()
        self._lapsed = [rival for rival in rivals if lapsing.is_outdated(rival)]


@dataclass(frozen=True)
class _Approval:
    """An approval by stand-ins, since the database accepts none without its deciders, even for a moment."""

    proposal: Proposal  # a copy, which the pass may change
    approver: User
    prepared: PreparedWrite[object] | None

    @classmethod
    def prepare(cls, proposal: Proposal) -> "_Approval":
        proposal = deepcopy(proposal)
        approver = _stand_in("approver")
        return cls(proposal, approver, kind_of(proposal).prepare(proposal, approver))

    def write(self) -> None:
        proposal = self.proposal
        self._submit()
        steps.check(proposal)
        deciders = User.objects.bulk_create([self.approver, _stand_in("second approver")])
        Decision.objects.bulk_create(
            Decision(proposal=proposal, decider=decider, approved=True, senior=True) for decider in deciders
        )
        steps.carry_out(self.approver, proposal, self.prepared, "")

    def _submit(self) -> None:
        proposal = self.proposal
        if proposal.pk:
            proposal.refresh_from_db()
        else:
            proposal.basis = kind_of(proposal).basis(proposal)
        if proposal.status == Status.PENDING:
            return
        if proposal.status != Status.DRAFT:
            raise Refusal(f"This request is already {proposal.status}.")
        if not proposal.proposer_id:
            [proposal.proposer] = User.objects.bulk_create([_stand_in("proposer")])
        proposal.status = Status.PENDING
        proposal.save()


def _stand_in(part: str) -> User:
    return User(username=f"({part})", role=Role.SENIOR_APPROVER)  # no user's name can have brackets
