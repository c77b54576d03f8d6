import pytest

from charges.feeds.bank.entries import entries_of
from charges.feeds.checking import check
from charges.feeds.definitions import BANK
from charges.feeds.sources import Hints, Source
from margin_admin.errors import Refusal

HEADER = "booked_at,bank_reference,amount,remittance,counterparty\n"


def checked(*contents, name="bank.csv", **hints):
    """The files as one delivery. Text is CSV, and bytes are named as a bank might."""
    sources = []
    for place, content in enumerate(contents):
        if isinstance(content, str):
            sources.append(Source(name, content.encode(), Hints(**hints)))
        else:
            sources.append(Source(f"C53_{place}.xml", content, Hints(**hints)))
    return check(sources)


def entries(*contents, **particulars):
    return entries_of(checked(*contents, **particulars).dated.get("bank", BANK.empty))


def dollars(*contents, **particulars):
    return sorted(entry.cents / 100 for entry in entries(*contents, **particulars))


def refusal(*contents, **particulars):
    with pytest.raises(Refusal) as refused:
        checked(*contents, **particulars)
    return str(refused.value)
