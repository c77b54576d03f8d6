import threading

from margin_admin.jobs import messenger
from margin_admin.jobs.messenger import Message, Messenger

MESSAGES = [Message("work", [job], "live") for job in range(3)]


def test_a_broker_that_hangs_holds_up_no_sender_and_gets_the_messages_when_it_wakes(monkeypatch):
    awake, taken = threading.Event(), []
    monkeypatch.setattr(messenger, "_publish", lambda message: awake.wait(60) and taken.append(message))
    sender = Messenger()
    for message in MESSAGES:
        sender.send(message)
    assert not taken
    awake.set()
    sender.finish()
    assert taken == MESSAGES


def test_a_failure_loses_one_message_and_not_the_messenger(monkeypatch):
    taken = []

    def publish(message):
        if message == MESSAGES[0]:
            raise TimeoutError
        taken.append(message)

    monkeypatch.setattr(messenger, "_publish", publish)
    monkeypatch.setattr(messenger, "_PAUSE", 0)
    sender = Messenger()
    for message in MESSAGES:
        sender.send(message)
    sender.finish()
    assert taken == MESSAGES[1:]
