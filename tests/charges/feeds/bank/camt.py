"""Builds a bank's camt.052, .053 and .054 files, in dollars. What it builds is valid against the schemas."""

from dataclasses import dataclass
from decimal import Decimal
from xml.sax.saxutils import escape

HOUSE = "0012345678"
_TAGS = {
    "052": ("BkToCstmrAcctRpt", "Rpt"),
    "053": ("BkToCstmrStmt", "Stmt"),
    "054": ("BkToCstmrDbtCdtNtfctn", "Ntfctn"),
}


@dataclass(frozen=True)
class Part:
    """A transaction. `remittance` is one line or a list, and `xml` follows it as it is."""

    amount: float | None
    ref: str = ""
    remittance: str | list[str] = ""
    payer: str = ""  # for a debit, the payee
    payer_account: str = ""
    uetr: str = ""
    end_to_end_id: str = ""
    structured: str = ""
    xml: str = ""


@dataclass(frozen=True)
class Entry:
    amount: float
    ref: str
    at: str | None
    parts: list[Part]
    reversal: bool
    status: str
    batch_of: int


part = Part


def entry(amount, ref="", at=None, *, parts=None, reversal=False, status="BOOK", batch_of=0, **details):
    """An entry, booked on its file's day unless `at` says. `details` are those of a `part`, for its only one."""
    if parts is None:
        parts = [Part(amount, **details)] if details else []
    return Entry(amount, ref, at, parts, reversal, status, batch_of)


def camt(kind="053", entries=(), *, version=8, message="MESSAGE-1", **particulars):
    """A file of one statement, report or notification. `particulars` are those of `report`."""
    return document(kind, report(kind, entries, version=version, **particulars), version=version, message=message)


def document(kind, *reports, version=8, message="MESSAGE-1"):
    header = _tag("GrpHdr", _text("MsgId", message), _text("CreDtTm", "2026-03-03T18:00:00-05:00"))
    body = _tag(_TAGS[kind][0], header, *reports).replace("><", ">\n<")
    namespace = f"urn:iso:std:iso:20022:tech:xsd:camt.{kind}.001.{version:02}"
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<Document xmlns="{namespace}">\n{body}\n</Document>\n'.encode()


def report(
    kind="053",
    entries=(),
    *,
    opening=0,
    closing=None,
    day="2026-03-03",
    version=8,
    account=HOUSE,
    name=None,
    balances=None,
    page=None,
    copy=False,
    summary="",
):
    """One statement, which adds up unless `closing` says. `balances` are (type, amount), and `page` (number, last)."""
    if closing is None:
        closing = _exact(opening) + sum(_exact(each.amount) for each in entries if each.status == "BOOK")
    if balances is None:
        balances = [("OPBD", opening), ("CLBD", closing)] if kind == "053" else []
    tag = _TAGS[kind][1]
    return _tag(
        tag,
        _text("Id", name or f"{kind}-{day}"),
        _tag(f"{tag}Pgntn", _text("PgNb", page[0]), _text("LastPgInd", str(page[1]).lower())) if page else "",
        _text("CreDtTm", f"{day}T18:00:00-05:00"),
        _text("CpyDplctInd", "DUPL" * copy),
        _tag("Acct", _account(account), _text("Ccy", "USD")),
        *(_balance(code, amount, day) for code, amount in balances),
        _tag("TxsSummry", summary),
        *(_entry(each, day, version) for each in entries),
    )


def _balance(code, amount, day):
    code, _, subtype = code.partition("/")
    kind = _tag("Tp", _tag("CdOrPrtry", _text("Cd", code)), _tag("SubTp", _text("Cd", subtype)))
    return _tag("Bal", kind, _amount(amount), _side(amount), _tag("Dt", _text("Dt", day)))


def _entry(entry, day, version):
    at = (entry.at or day).replace(" ", "T")
    if len(at) == len("2026-03-03T09:15"):
        at += ":00"
    batch = _tag("Btch", _text("NbOfTxs", entry.batch_of or ""))
    return _tag(
        "Ntry",
        _amount(entry.amount),
        _side(entry.amount),
        _text("RvslInd", "true" * entry.reversal),
        _tag("Sts", _text("Cd", entry.status)) if version > 6 else _text("Sts", entry.status),
        _tag("BookgDt", _text("DtTm" if "T" in at else "Dt", at)),
        _text("AcctSvcrRef", entry.ref),
        "<BkTxCd/>",
        _tag("NtryDtls", batch, *(_part(each, entry, version) for each in entry.parts)),
    )


def _part(part, entry, version):
    references = [_text("AcctSvcrRef", part.ref), _text("EndToEndId", part.end_to_end_id)]
    if version > 7:
        references.append(_text("UETR", part.uetr))
    amount = ""
    if part.amount is not None:
        amount = _amount(part.amount) + _side(part.amount)
        if version == 2:
            amount = _tag("AmtDtls", _tag("TxAmt", _amount(part.amount)))
    role = "Dbtr" if (entry.amount > 0) != entry.reversal else "Cdtr"
    name = _tag("Pty", _text("Nm", part.payer)) if version > 6 else _text("Nm", part.payer)
    parties = _tag("RltdPties", _tag(role, name), _tag(f"{role}Acct", _account(part.payer_account)))
    lines = [part.remittance] if isinstance(part.remittance, str) else part.remittance
    structured = _tag("Strd", _tag("CdtrRefInf", _text("Ref", part.structured)))
    remittance = _tag("RmtInf", *(_text("Ustrd", line) for line in lines), structured)
    return _tag("TxDtls", _tag("Refs", *references), amount, parties, remittance, part.xml)


def _account(number):
    return _tag("Id", _tag("Othr", _text("Id", number)))


def _exact(amount):
    return Decimal(str(amount))


def _amount(amount):
    return f'<Amt Ccy="USD">{abs(_exact(amount)):.2f}</Amt>'


def _side(amount):
    return _text("CdtDbtInd", "DBIT" if amount < 0 else "CRDT")


def _text(name, text):
    return _tag(name, escape(str(text)))


def _tag(name, *children):
    inner = "".join(children)
    return f"<{name}>{inner}</{name}>" if inner else ""
