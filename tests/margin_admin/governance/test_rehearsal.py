"""The mechanism of rehearsals and of lapsing, whatever the kind of request."""

import threading

import pytest
from django.core import mail
from django.db import IntegrityError, transaction

from charges.calls.relief import waivers
from charges.desk.deliveries import intake, withdrawal
from charges.feeds.sources import Source
from charges.feeds.store.book import current_book
from margin_admin.errors import Conflict, NotYet
from margin_admin.governance import approvals
from margin_admin.governance.audit import locked
from margin_admin.governance.database import lock
from margin_admin.governance.kinds import KINDS, Kind
from margin_admin.governance.models import Alert, Rehearsal, User
from margin_admin.governance.rehearsal import service, trial
from margin_admin.governance.rehearsal.effects import Effects
from margin_admin.jobs.models import Email
from margin_admin.storage import files, scratch


@pytest.fixture
def sample(desk):
    """A kind of request whose behaviour a test sets. It makes a user, and its rehearsal finds `faults`."""

    class Sample(Kind):
        key = "sample"
        label = "Sample"
        faults = ()
        refusal = None
        slow = False
        subject = ""

        def basis(self, proposal):
            return self.subject

        def check(self, proposal):
            if self.refusal:
                raise self.refusal

        def is_slow(self, proposal):
            return self.slow

        def apply(self, proposal, by):
            User.objects.create(username="made")

    def try_out(tried):
        assert not lock.is_held_here()
        with tried.undone():
            tried.approve()
            assert User.objects.filter(username="made").exists()
        return Effects(faults=list(KINDS["sample"].faults))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(trial, "OBSERVERS", [trial.Observer(try_out, ())])
        yield KINDS["sample"]
    del KINDS["sample"]


def ask(desk):
    return approvals.propose(desk.analyst, "sample", "A sample", "To try it.", {})


def letters(lead):
    return Email.objects.filter(subject__startswith=lead)


def status_of(request):
    request.refresh_from_db()
    return request.status


def reduce(desk):
    return waivers.request_relief(desk.analyst, desk.call, "other", "A slip.", reduce_to=500_000).proposal


def test_a_request_is_rehearsed_once_its_caller_lets_go_of_the_lock_and_only_then_are_approvers_asked(desk, sample):
    users = User.objects.count()
    with locked():
        request = ask(desk)
        assert not service.latest(request) and not letters("Approval wanted")
    assert service.latest(request) and letters("Approval wanted").count() == 1
    assert (status_of(request), request.decisions.count(), User.objects.count()) == ("pending", 0, users)


def test_a_submission_that_is_rolled_back_is_not_rehearsed(desk, sample):
    with locked(), lock.undone():
        ask(desk)
    assert not Rehearsal.objects.exists()


def test_a_fault_refuses_a_draft_and_leaves_it_to_be_mended(desk, sample):
    draft = approvals.draft(desk.analyst, "sample", "A sample", "To try it.", {})
    sample.faults = ["NOTE has no group."]
    with pytest.raises(Conflict, match="NOTE has no group"):
        approvals.submit(desk.analyst, draft)
    assert status_of(draft) == "draft" and not letters("Approval wanted")
    sample.faults = []
    approvals.revise(desk.analyst, draft, "Mended.", {})
    approvals.submit(desk.analyst, draft)
    assert status_of(draft) == "pending" and letters("Approval wanted").count() == 1


def test_a_fault_refuses_a_request_that_is_made_in_one_step(desk, sample):
    sample.faults = ["NOTE has no group."]
    with pytest.raises(Conflict, match="NOTE has no group"):
        ask(desk)
    assert not approvals.awaiting(desk.approver) and not letters("Approval wanted")


def test_a_fault_that_has_come_since_refuses_approval(desk, sample):
    request = ask(desk)
    sample.faults = ["NOTE has no group."]
    with pytest.raises(Conflict, match="NOTE has no group"):
        approvals.approve(desk.approver, request)
    assert status_of(request) == "lapsed" and "NOTE has no group" in letters("Lapsed").get().body
    assert not User.objects.filter(username="made").exists()


def test_a_slow_one_is_a_job_and_cannot_be_approved_before_it_ends(desk, sample):
    sample.slow = True
    request = ask(desk)
    with pytest.raises(Conflict, match="being rehearsed"):
        approvals.approve(desk.approver, request)
    assert service.current(request) is None and service.jobs_of(request).count() == 1
    desk.work()
    assert letters("Approval wanted").count() == 1
    approvals.approve(desk.approver, request, seen=service.current(request).digest)
    assert status_of(request) == "approved"


def test_a_slow_one_is_made_again_after_another_approval(desk, sample):
    sample.slow = True
    first, second = ask(desk), ask(desk)
    desk.work()
    approvals.approve(desk.approver, first)
    assert service.current(second) is None and service.is_under_way(second)


def test_a_job_that_fails_raises_an_alert_until_another_succeeds(desk, sample, monkeypatch):
    sample.slow = True
    request = ask(desk)
    with monkeypatch.context() as patch:
        patch.setattr(sample, "apply", lambda proposal, by: 1 / 0)
        desk.work()
    desk.wait(1)
    assert "could not be rehearsed" in Alert.objects.get(cleared_at=None).message
    assert service.jobs_of(request).count() == 1
    service.current(request)
    desk.work()
    assert service.current(request) and not Alert.objects.filter(cleared_at=None)


def test_one_whose_process_died_before_its_rehearsal_gets_it_from_a_job(desk, sample, monkeypatch):
    monkeypatch.setattr(service, "follow_submission", lambda proposal: None)
    request = ask(desk)
    desk.wait(1)
    desk.wait(1)
    assert service.latest(request) and letters("Approval wanted").count() == 1


def test_a_changed_subject_lapses_it_and_its_proposer_is_told_why(desk, sample):
    request = ask(desk)
    sample.subject = "another"
    desk.tick()
    assert status_of(request) == "lapsed"
    assert "has since changed" in mail.outbox[-1].body and mail.outbox[-1].to == [desk.analyst.email]


def test_only_a_refusal_that_may_pass_leaves_it_pending(desk, sample):
    request = ask(desk)
    sample.refusal = NotYet("A rerun has not ended.")
    desk.wait(2)
    assert service.current(request).effects.obstacles == ["A rerun has not ended."]
    with pytest.raises(NotYet):
        approvals.approve(desk.approver, request)
    assert status_of(request) == "pending"
    sample.refusal = Conflict("It is gone.")
    desk.tick()
    assert (status_of(request), request.closing_reason) == ("lapsed", "It is gone.")


def test_a_twin_lapses_as_soon_as_the_first_is_approved(called):
    delivery = called.deliver(prices="as_of,security,price\n2026-03-03 09:16,BOND,100.1")
    first, second = (withdrawal.request(by, delivery, "A slip.") for by in (called.analyst, called.second_analyst))
    approvals.approve(called.approver, first)
    assert status_of(second) == "lapsed"


def test_time_alone_moves_a_new_deadline_but_not_the_outcome_that_was_seen(called):
    request = reduce(called)
    seen = service.current(request)
    called.wait(3)
    approvals.approve(called.approver, request, seen=seen.digest)
    approved = request.decisions.get().rehearsal
    assert approved.digest == seen.digest
    assert approved.effects.of("deadline")[0].after == called.call.due_at != seen.effects.of("deadline")[0].after


def test_an_outcome_that_has_changed_since_it_was_seen_is_not_approved(called):
    request = reduce(called)
    seen = service.current(request)
    called.deliver(deposits="as_of,account,amount\n2026-03-03 09:16,ALDER-D,10100000")
    with pytest.raises(Conflict, match="changed since you saw it"):
        approvals.approve(called.approver, request, seen=seen.digest)
    assert not request.decisions.exists()
    approvals.approve(called.approver, request, seen=service.current(request).digest)
    assert called.call.owed == 400_000


def test_the_same_outcome_is_one_record_which_cannot_be_changed(called):
    request = reduce(called)
    service.rehearse(request)
    approvals.approve(called.approver, request)
    assert request.decisions.get().rehearsal == Rehearsal.objects.get()
    with pytest.raises(IntegrityError), transaction.atomic():
        Rehearsal.objects.update(digest="another")


def test_the_parts_of_a_rehearsal_never_reach_the_book_of_its_process(called):
    """SQLite gives their ids to the next delivery."""
    before = current_book().last_id
    source = Source("prices.csv", b"as_of,security,price\n2026-03-03 09:15,NOTE,99")
    intake.submit(called.analyst, [source], "A slip.")
    assert current_book().last_id == before
    called.move("2026-03-03 09:15", 97)
    assert sum(call.owed for call in called.call.account.calls.all()) == 3_000_000


def test_a_scratch_file_is_seen_by_no_other_thread_and_is_then_gone(desk):
    elsewhere = []
    with scratch.laid():
        digest = files.put(b"for a moment")
        assert files.get(digest) == b"for a moment"
        other = threading.Thread(target=lambda: elsewhere.append(scratch.current()))
        other.start()
        other.join()
    assert elsewhere == [None]
    with pytest.raises(files.StoreError):
        files.get(digest)
