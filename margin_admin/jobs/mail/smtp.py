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
_SIGNING_IN = (530, 534, 535, 538)
_ENHANCED_SUBJECT = re.compile(r"(?<![\d.])5\.(\d)\.\d{1,3}(?!\.?\d)")  # the 7 of 5.7.1 (RFC 3463)
_ADDRESS_OR_MAILBOX, _POLICY = ("1", "2"), "7"
_NO_RELAYING = re.compile(r"\brelay|\bauthenticat", re.IGNORECASE)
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
        if isinstance(error, smtplib.SMTPRecipientsRefused):
            raise _classified_by_recipient(error) from None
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


def _classified(error: smtplib.SMTPResponseException) -> Exception:
    """Returns what a reply means: SlowDown to pause all mail, Refusal to give this email up, or else try again."""
    code, words = error.smtp_code, _text(error.smtp_error)
    said = f"The mail server says {code} {words}"
    if code in _SLOW_DOWN:
        return SlowDown(said)
    if not isinstance(error, smtplib.SMTPSenderRefused | smtplib.SMTPDataError):
        return OSError(said)
    if _is_for_good(code, words, has_seen_the_letter=isinstance(error, smtplib.SMTPDataError)):
        return Refusal(said)
    return OSError(said)


def _classified_by_recipient(error: smtplib.SMTPRecipientsRefused) -> Exception:
    """The same, for the replies to each address. The email is given up only if every one of them is for good."""
    replies = {address: (code, _text(words)) for address, (code, words) in error.recipients.items()}
    said = "The mail server says " + "; ".join(f"{code} {words} (for {to})" for to, (code, words) in replies.items())
    codes = {code for code, _ in replies.values()}
    if codes.intersection(_SLOW_DOWN):
        return SlowDown(said)
    if _TOO_MANY_RECIPIENTS not in codes and all(_is_for_good(code, words) for code, words in replies.values()):
        return Refusal(said)
    return OSError(said)


def _is_for_good(code: int, words: str, has_seen_the_letter: bool = False) -> bool:
    """Says whether a reply refuses this email. One that refuses the house's right to send is somebody's to mend."""
    if code < 500 or code in _SIGNING_IN:
        return False
    enhanced = _ENHANCED_SUBJECT.search(words)
    subject = enhanced[1] if enhanced else ""
    if subject in _ADDRESS_OR_MAILBOX:  # as in "5.1.1 User unknown in relay recipient table"
        return True
    if subject == _POLICY and not has_seen_the_letter:
        return False
    without_addresses = " ".join(word for word in words.split() if "@" not in word)
    return not _NO_RELAYING.search(without_addresses)


def _text(words: bytes | str) -> str:
    """Returns a reply's words on one line."""
    if isinstance(words, bytes):
        words = words.decode(errors="replace")
    return " ".join(words.split())
