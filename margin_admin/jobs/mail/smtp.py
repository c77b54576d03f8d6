"""Handing a letter to the mail server, and what its answers mean (RFC 5321)."""

import smtplib
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from django.conf import settings
from django.core.mail import EmailMessage, get_connection
from django.core.mail.message import sanitize_address

from margin_admin.errors import Refusal

_WAIT_FOR_ACCEPTANCE = 600  # seconds. To give up sooner is to send twice what a slow server has taken
_SLOW_DOWN = (421, 450, 451, 452, 454)
_NOT_THE_LETTERS_FAULT = (530, 534, 535, 538)  # signing in, which somebody will mend
_TOO_MANY_RECIPIENTS = 552
_here = threading.local()


class SlowDown(OSError):
    """The server will take no mail for a while."""


@contextmanager
def one_connection() -> Iterator[None]:
    """For all the letters that this thread sends meanwhile."""
    _here.is_kept = True
    try:
        yield
    finally:
        _here.is_kept = False
        _close()


def send(message: EmailMessage) -> list[str]:
    """Gives the addresses that the server refused while it took others."""
    try:
        backend = _opened()
        if not isinstance(server := getattr(backend, "connection", None), smtplib.SMTP):
            backend.send_messages([message])
            _close()
            return []
        return _transact(server, message)
    except BaseException as error:
        _close()
        if isinstance(error, smtplib.SMTPResponseException):
            raise _meaning(error) from None
        raise
    finally:
        if not getattr(_here, "is_kept", False):
            _close()


def _opened() -> Any:
    """A server may have closed a connection that was kept. Nothing has been sent on it yet, so another will do."""
    if backend := getattr(_here, "backend", None):
        with suppress(OSError):
            if backend.connection.noop()[0] == 250:
                return backend
        _close()
    backend = get_connection()
    _here.backend = backend
    backend.open()
    return backend


def _close() -> None:
    backend = getattr(_here, "backend", None)
    _here.backend = None
    if backend:
        with suppress(OSError):
            backend.close()


def _transact(server: smtplib.SMTP, message: EmailMessage) -> list[str]:
    server.ehlo_or_helo_if_needed()
    addresses = {address: _as_sent(address) for address in message.to}
    needs_utf8 = [address for address, sent in addresses.items() if not sent.isascii()]
    cannot_go = [] if server.has_extn("smtputf8") else needs_utf8
    if len(cannot_go) == len(addresses):
        raise Refusal(f"The mail server cannot send to {', '.join(cannot_go)}, since it lacks SMTPUTF8.")
    options = ["SMTPUTF8"] if needs_utf8 and not cannot_go else []
    sender = sanitize_address(message.from_email, "utf-8")
    code, words = server.mail(sender, options)
    if code != 250:
        raise smtplib.SMTPSenderRefused(code, words, sender)

    replies = {address: server.rcpt(sent) for address, sent in addresses.items() if address not in cannot_go}
    refused = {address: reply for address, reply in replies.items() if reply[0] not in (250, 251)}
    if len(refused) == len(replies):
        if any(code < 500 or code == _TOO_MANY_RECIPIENTS for code, _ in refused.values()):
            raise smtplib.SMTPRecipientsRefused(refused)
        raise Refusal(f"The mail server refuses {', '.join(message.to)}.")

    assert server.sock
    content = _content(message, [sent for address, sent in addresses.items() if address not in cannot_go])
    server.sock.settimeout(_WAIT_FOR_ACCEPTANCE)
    code, words = server.data(content)
    if code != 250:
        raise smtplib.SMTPDataError(code, words)
    server.sock.settimeout(settings.EMAIL_TIMEOUT)
    return [*cannot_go, *refused]


def _as_sent(address: str) -> str:
    """A domain has an ASCII form. What comes before the @ has none, and must go as it is."""
    mailbox, _, domain = address.rpartition("@")
    try:
        return f"{mailbox}@{domain.encode('idna').decode()}"
    except UnicodeError:
        raise Refusal(f"{address} is not an address that mail can go to.") from None


def _content(message: EmailMessage, recipients: list[str]) -> bytes:
    """Django would write an address that is not ASCII in a form that is only for names."""
    built = message.message()
    del built["To"]
    content: bytes = built.as_bytes(linesep="\r\n")  # type: ignore[call-arg]
    return b"To: " + ",\r\n ".join(recipients).encode() + b"\r\n" + content


def _meaning(error: smtplib.SMTPResponseException) -> Exception:
    words = error.smtp_error.decode(errors="replace") if isinstance(error.smtp_error, bytes) else error.smtp_error
    said = f"The mail server says {error.smtp_code} {words}"
    if error.smtp_code in _SLOW_DOWN:
        return SlowDown(said)
    is_of_this_letter = isinstance(error, smtplib.SMTPSenderRefused | smtplib.SMTPDataError)
    if is_of_this_letter and error.smtp_code >= 500 and error.smtp_code not in _NOT_THE_LETTERS_FAULT:
        return Refusal(said)
    return OSError(said)
