"""The start of a `verify` worker process, which cannot import the command until Django is set up."""

import signal

import django


def start() -> None:
    """Sets Django up in a new process."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # on Ctrl-C, the command itself stops its workers
    django.setup()
