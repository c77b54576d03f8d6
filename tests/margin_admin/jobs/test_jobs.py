import pytest
from django.contrib.sessions.models import Session
from django.db import IntegrityError, OperationalError

from margin_admin.clock import now
from margin_admin.governance.models import Alert
from margin_admin.jobs import leases, queue, worker
from margin_admin.jobs.mail import outbox as mail_outbox
from margin_admin.jobs.models import Email, Job
from margin_admin.storage import files


def outbox():
    return dict(Email.objects.values_list("to", "status"))


def test_an_address_that_is_refused_for_now_gets_its_email_later_and_the_others_get_one(desk, mail_server):
    mail_server.refusals["b@member.example"] = "450 Try later"
    mail_outbox.send(["a@member.example", "b@member.example"], "A call", "Pay.")
    desk.work()
    assert outbox() == {"a@member.example": "sent", "b@member.example": "retrying"}
    mail_server.refusals.clear()
    desk.wait(1)
    assert [message.recipients for message in mail_server.received] == [["a@member.example"], ["b@member.example"]]


def test_an_address_that_is_refused_for_good_fails_at_once(desk, mail_server):
    mail_server.refusals["b@member.example"] = "550 No such user"
    mail_outbox.send(["a@member.example", "b@member.example"], "A call", "Pay.")
    desk.work()
    assert outbox() == {"a@member.example": "sent", "b@member.example": "failed"}


REPLIES = [
    ("530 5.7.0 Authentication required", "retrying", False),
    ("530 Must issue a STARTTLS command first", "retrying", False),
    ("550 relay not permitted", "retrying", False),
    ("554 5.7.1 <a@member.example>: Relay access denied", "retrying", False),
    ("550 5.7.64 TenantAttribution; Relay Access Denied", "retrying", False),
    ("550 SMTP AUTH is needed: please authenticate", "retrying", False),
    ("421 4.3.2 Shutting down", "retrying", True),
    ("450 4.7.1 Too fast", "retrying", True),
    ("451 4.3.0 Later", "retrying", True),
    ("452 4.3.1 Out of room", "retrying", True),
    ("454 4.7.1 Relay access denied", "retrying", True),
    ("550 5.1.1 User unknown in relay recipient table", "failed", False),
    ("550 <relay@member.example> is unknown", "failed", False),
    ("550 Unknown at 10.5.7.1", "failed", False),
]


@pytest.mark.parametrize("step", ["MAIL", "RCPT", "DATA"])
@pytest.mark.parametrize(("reply", "status", "pauses"), REPLIES)
def test_a_reply_means_the_same_at_each_step_and_its_words_are_kept(desk, mail_server, step, reply, status, pauses):
    if step == "DATA":
        mail_server.verdict = lambda: reply
    else:
        mail_server.refusals[{"MAIL": "margin-admin@localhost", "RCPT": "a@member.example"}[step]] = reply
    for address in ("a@member.example", "b@member.example"):
        mail_outbox.send([address], "A call", "Pay.")
    first, second = Job.objects.order_by("id")
    worker.work(first.pk)
    refused = Email.objects.get(to="a@member.example")
    assert refused.status == status and reply in refused.error
    assert reply in Alert.objects.get().message
    assert (leases.claim(second.pk) is None) is pauses


@pytest.mark.parametrize(
    ("refusals", "status"),
    [
        (["554 5.7.1 Client host rejected: Access denied"], "retrying"),
        (["553 sorry, that domain isn't in my list of allowed rcpthosts (#5.7.1)"], "retrying"),
        (["552 Too many recipients"], "retrying"),
        (["550 No such user", "450 Try later"], "retrying"),
        (["550 No such user", "530 Sign in first"], "retrying"),
        (["550 No such user", "553 No such domain"], "failed"),
    ],
)
def test_an_email_fails_only_if_each_address_is_at_fault(desk, mail_server, refusals, status):
    mail_server.refusals = {f"{number}@member.example": reply for number, reply in enumerate(refusals)}
    mail_outbox.send(mail_server.refusals, "A call", "Pay.")
    desk.work()
    email = Email.objects.get()
    assert email.status == status
    assert all(f"{reply} (for {address})" in email.error for address, reply in mail_server.refusals.items())


def test_a_letter_that_its_content_gets_refused_fails_at_once(desk, mail_server):
    mail_server.verdict = lambda: "550 5.7.1 It looks like spam"
    mail_outbox.send(["a@member.example"], "A call", "Pay.")
    desk.work()
    assert outbox() == {"a@member.example": "failed"}


def test_letters_leave_by_themselves_once_relaying_is_allowed(desk, mail_server):
    mail_server.refusals["a@member.example"] = "550 5.7.1 Relaying denied"
    mail_outbox.send(["a@member.example"], "A call", "Pay.")
    desk.work()
    mail_server.refusals.clear()
    desk.wait(1)
    assert outbox() == {"a@member.example": "sent"} and len(mail_server.received) == 1


def test_one_full_mailbox_holds_up_the_other_letters_for_only_one_tick(desk, mail_server, settings):
    mail_server.refusals["full@member.example"] = "452 4.2.2 Mailbox full"
    for address in ("full@member.example", "a@member.example", "b@member.example"):
        mail_outbox.send([address], "A call", "Pay.")
    worker.handle_message(Job.objects.earliest("id").pk)
    assert not mail_server.received
    desk.clock.shift(settings.TICK_SECONDS)
    worker.handle_message(leases.claimable(leases.unfinished())[0].pk)
    assert outbox() == {"full@member.example": "retrying", "a@member.example": "sent", "b@member.example": "sent"}


def test_a_server_that_asks_for_a_pause_is_tried_for_as_long_as_one_that_is_down(desk, mail_server):
    mail_server.refusals["a@member.example"] = "421 Busy"
    mail_outbox.send(["a@member.example"], "A call", "Pay.")
    Job.objects.update(errors=20)
    desk.work()
    assert (Job.objects.get().not_before - now()).total_seconds() == 300


def test_a_mail_server_that_hangs_holds_only_two_processes(desk, mailoutbox):
    for number in range(4):
        mail_outbox.send([f"{number}@member.example"], "A call", "Pay.")
    first, second, third, _ = Job.objects.order_by("id")
    hanging = leases.claim(first.pk), leases.claim(second.pk)
    worker.handle_message(third.pk)
    assert not mailoutbox
    with leases.finishing(hanging[0]):
        pass
    worker.handle_message(third.pk)
    assert len(mailoutbox) == 2


def test_a_long_outbox_gives_way_to_a_run_that_is_waiting(desk, mailoutbox, woken):
    for number in range(3):
        mail_outbox.send([f"{number}@member.example"], "A call", "Pay.")
    first, second, _ = Job.objects.order_by("id")
    queue.enqueue("run", [1], lane="GSD")
    woken.clear()
    worker.handle_message(first.pk)
    assert len(mailoutbox) == 1
    assert woken == [(queue.WORK, [second.pk], "mail")]


@pytest.mark.parametrize(
    ("error", "status"),
    [(OSError("a\0b"), "queued"), (OperationalError(), "queued"), (IntegrityError(), "failed"), (KeyError(), "failed")],
)
def test_only_an_error_that_may_pass_is_tried_again(desk, monkeypatch, error, status):
    def fail(job):
        raise error

    monkeypatch.setitem(queue.WORKS, "trial", queue.Work("trial", "live", fail, lambda job, error: None))
    queue.enqueue("trial", [1])
    desk.work()
    assert Job.objects.get().status == status


def test_a_job_held_on_another_machine_is_taken_over_only_when_its_lease_ends(desk, woken):
    mail_outbox.send(["a@member.example"], "A call", "Pay.")
    held = leases.claim(Job.objects.get().pk)
    Job.objects.update(holder="elsewhere 1")
    assert not leases.claim(held.pk)
    desk.at("2026-03-02 18:02")
    worker.sweep()
    assert woken == [(queue.WORK, [held.pk], "mail")] and leases.claim(held.pk)
    with pytest.raises(leases.LeaseLost), leases.finishing(held):
        pass


@pytest.mark.parametrize(("verdict", "status"), [("554 Not wanted", "failed"), ("451 Later", "retrying")])
def test_only_a_letter_that_is_refused_for_good_fails_at_once(desk, mail_server, verdict, status):
    mail_server.verdict = lambda: verdict
    mail_outbox.send(["a@member.example"], "A call", "Pay.")
    desk.work()
    assert outbox() == {"a@member.example": status}


def test_letters_share_a_connection_and_all_wait_when_told_to_slow_down(desk, mail_server):
    for number in range(5):
        mail_outbox.send([f"{number}@member.example"], "A call", "Pay.")
    verdicts = ["250 OK"] * 3 + ["451 Too many"]
    mail_server.verdict = lambda: verdicts.pop(0)
    worker.handle_message(Job.objects.earliest("id").pk)
    assert sorted(outbox().values()) == ["queued", "retrying", "sent", "sent", "sent"] and len(mail_server.peers) == 1


@pytest.mark.parametrize(
    ("address", "takes_utf8", "received"),
    [
        ("marge@société.example", False, ["marge@xn--socit-esab.example"]),
        ("trésor@member.example", True, ["trésor@member.example"]),
        ("trésor@member.example", False, []),
    ],
)
def test_an_address_that_is_not_ascii_goes_whole_or_fails_openly(desk, mail_server, address, takes_utf8, received):
    mail_server.stop()
    mail_server.options = {"enable_SMTPUTF8": takes_utf8}
    mail_server.start()
    mail_outbox.send([address], "A call", "Pay.")
    desk.work()
    assert [each for message in mail_server.received for each in message.recipients] == received
    assert outbox() == {address: "sent" if received else "failed"}


def test_an_address_that_needs_smtputf8_does_not_hold_up_the_others(desk, mail_server):
    mail_server.stop()
    mail_server.options = {"enable_SMTPUTF8": False}
    mail_server.start()
    mail_outbox.send(["trésor@member.example", "a@member.example"], "A call", "Pay.")
    desk.work()
    assert outbox() == {"a@member.example": "sent", "trésor@member.example": "failed"}


def test_an_email_arrives_as_it_was_written(desk, mail_server):
    subject, lines = "Société Alder: a call of −$1 " * 4 + "now", ["From Monday, pay €1.", ".", "x" * 2000]
    attached = {"notice.pdf": b"%PDF\xff\nFrom ", "calls.csv": "From é,1\r\n".encode()}
    digests = {name: files.put(content) for name, content in attached.items()}
    mail_outbox.post([mail_outbox.new_email(["a@member.example"], subject, "\n".join(lines), attachments=digests)])
    desk.work()
    (message,) = mail_server.received
    assert (message["Subject"], message["Message-ID"]) == (subject, Email.objects.get().message_id)
    assert message.get_body().get_content().splitlines() == lines
    assert {part.get_filename(): part.get_payload(decode=True) for part in message.iter_attachments()} == attached


def test_old_finished_jobs_and_ended_sessions_are_cleared(desk):
    desk.browser(desk.viewer)
    mail_outbox.send(["a@member.example"], "A call", "Pay.")
    desk.work()
    worker.tick()
    assert (Job.objects.count(), Session.objects.count()) == (1, 1)
    desk.at("2026-03-10 18:00")
    worker.tick()
    assert (Job.objects.count(), Session.objects.count(), Email.objects.count()) == (0, 0, 1)


def test_a_job_that_keeps_hanging_is_given_up(desk):
    mail_outbox.send(["a@member.example"], "A call", "Pay.")
    Job.objects.update(hangs=3)
    desk.work()
    assert "hung 3 times" in Email.objects.get(status="failed").error
