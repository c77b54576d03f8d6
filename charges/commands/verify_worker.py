"""Apart from the command, which a new process cannot import until Django is set up."""

import signal

import django


def start() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # on Ctrl-C, the command itself stops its workers
    django.setup()
