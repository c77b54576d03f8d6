"""Handing a letter to the mail server, and what its answers mean (RFC 5321)."""

import email.message
import email.policy
import email.utils
import re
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
    """Keeps one connection open for all the emails that this thread sends meanwhile."""
    _here.is_kept = True
    try:
        yield
    finally:
        _here.is_kept = False
        _close()


def send(message: EmailMessage) -> list[str]:
    """Sends an email, and returns the addresses that the server refused while it took others."""
    try:
        backend = _opened()
        if not isinstance(server := getattr(backend, "connection", None), smtplib.SMTP):
            backend.send_messages([message])
            _close()
            return []
        return _send_by_smtp(server, message)
    except BaseException as error:
        _close()
        if isinstance(error, smtplib.SMTPRecipientsRefused) and _are_refused_for_good(error):
            raise Refusal(f"The mail server refuses {', '.join(message.to)}.") from None
        if isinstance(error, smtplib.SMTPResponseException):
            raise _classified(error) from None
        raise
    finally:
        if not getattr(_here, "is_kept", False):
            _close()


def _opened() -> Any:
    """Returns an open mail backend: the one that was kept, unless the server has since closed it."""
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


def _send_by_smtp(server: smtplib.SMTP, message: EmailMessage) -> list[str]:
    server.ehlo_or_helo_if_needed()
    as_sent = {address: _as_sent(address) for address in message.to}
    recipients = [address for address in as_sent.values() if address.isascii() or server.has_extn("smtputf8")]
    if not recipients:
        raise Refusal(f"The mail server cannot send to {', '.join(as_sent)}, since it lacks SMTPUTF8.")
    assert server.sock
    server.sock.settimeout(_WAIT_FOR_ACCEPTANCE)
    refused = server.send_message(_mime(message, recipients), to_addrs=recipients)
    server.sock.settimeout(settings.EMAIL_TIMEOUT)
    return [address for address, sent in as_sent.items() if sent in refused or sent not in recipients]


def _as_sent(address: str) -> str:
    """Returns an address with its domain in ASCII. What comes before the @ has no such form, and goes as it is."""
    mailbox, _, domain = address.rpartition("@")
    try:
        return f"{mailbox}@{domain.encode('idna').decode()}"
    except UnicodeError:
        raise Refusal(f"{address} is not an address that mail can go to.") from None


def _mime(message: EmailMessage, recipients: list[str]) -> email.message.EmailMessage:
    """Returns the message as smtplib takes it. Django's own form cannot hold an address that is not ASCII."""
    mime = email.message.EmailMessage(email.policy.SMTP)
    mime["From"] = sanitize_address(message.from_email, "utf-8")
    mime["To"] = ", ".join(recipients)
    mime["Subject"] = message.subject
    mime["Date"] = email.utils.formatdate()
    mime["Message-ID"] = message.extra_headers["Message-ID"]
    mime.set_content(message.body, cte="quoted-printable")
    # smtplib would put ">" before a line that starts with "From ", unless its F is encoded (RFC 2049).
    mime.set_payload(re.sub("^From ", "=46rom ", str(mime.get_payload()), flags=re.MULTILINE))
    for name, content, media_type in message.attachments:
        if isinstance(content, str):
            mime.add_attachment(content, media_type.partition("/")[2], cte="base64", filename=name)
        else:
            mime.add_attachment(content, *media_type.split("/"), filename=name)
    return mime


def _are_refused_for_good(error: smtplib.SMTPRecipientsRefused) -> bool:
    return all(code >= 500 and code != _TOO_MANY_RECIPIENTS for code, _ in error.recipients.values())


def _classified(error: smtplib.SMTPResponseException) -> Exception:
    """Returns what a reply means: SlowDown to pause all mail, Refusal to give this email up, or else try again."""
    words = error.smtp_error.decode(errors="replace") if isinstance(error.smtp_error, bytes) else error.smtp_error
    said = f"The mail server says {error.smtp_code} {words}"
    if error.smtp_code in _SLOW_DOWN:
        return SlowDown(said)
    is_of_this_letter = isinstance(error, smtplib.SMTPSenderRefused | smtplib.SMTPDataError)
    if is_of_this_letter and error.smtp_code >= 500 and error.smtp_code not in _NOT_THE_LETTERS_FAULT:
        return Refusal(said)
    return OSError(said)
