import gzip
import io
import random
import re
import zipfile
from contextlib import suppress

import pytest
from lxml import etree

from margin_admin.errors import Refusal
from tests.books import shared
from tests.charges.feeds.bank.camt import HOUSE, camt, document, entry, part, report
from tests.charges.feeds.bank.files import HEADER, checked, dollars, entries, refusal

UETR = "255ae394-9965-4438-ac86-f406feada390"
WIRE = entry(100, "B1", "2026-03-03T14:15:00Z", remittance="ALDER-D", payer="Ålder", payer_account="77", uetr=UETR)
FILE = camt("053", [WIRE, entry(-40, "B2")], opening=10)


def closings(*files):
    return checked(*files).dated["bank_statements"].select("house_account", "opening", "closing").rows()


def zipped(**members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(name.replace("_", "."), member)
    return content.getvalue()


@pytest.mark.parametrize("version", [2, 4, 8, 13])
@pytest.mark.parametrize("kind", ["052", "053", "054"])
def test_each_message_and_version_gives_the_same_entry(kind, version):
    (found,) = entries(camt(kind, [WIRE], version=version))
    assert (str(found.booked_at), found.cents, found.bank_reference) == ("2026-03-03 09:15", 10_000, "B1")
    assert (found.remittance, found.counterparty, found.counterparty_account) == ("ALDER-D", "Ålder", "77")
    assert found.house_account == HOUSE


BODY = FILE.partition(b"\n")[2]
HEAD = b'<AppHdr xmlns="urn:iso:std:iso:20022:tech:xsd:head.001.001.02"><MsgDefIdr>camt.053.001.08</MsgDefIdr></AppHdr>'
WRAPPED = {
    "prefixed": re.sub(rb"<(/?)(?=[A-Z])", rb"<\1n:", FILE).replace(b"xmlns", b"xmlns:n"),
    "no namespace": re.sub(rb' xmlns="[^"]*"', b"", FILE),
    "envelope": b"<Envelope>" + HEAD + b"<Body>" + BODY + b"</Body></Envelope>",
    "header beside it": HEAD + BODY,
    "marked": b"\xef\xbb\xbf" + FILE.replace(b"\n", b"\r\n"),
    "blank line": b"\n" + FILE,
    "comment": FILE.replace(b"100.00", b"1<!-- x -->00.00"),
    "utf-16": FILE.decode().replace("UTF-8", "UTF-16").encode("utf-16"),
    "latin-1": FILE.decode().replace("UTF-8", "ISO-8859-1").encode("latin-1"),
    "gzip": gzip.compress(FILE),
    "zip": zipped(a_xml=FILE, b_xml=FILE, a_pdf=b"%PDF"),
}


@pytest.mark.parametrize("way", WRAPPED)
def test_a_statement_is_the_same_however_it_is_wrapped(way):
    assert entries(WRAPPED[way]) == entries(FILE)
    assert closings(WRAPPED[way]) == [(HOUSE, 10, 70)]


@pytest.mark.parametrize(
    ("at", "read"),
    [
        ("2026-03-02", "2026-03-02"),
        ("2026-03-02-05:00", "2026-03-02"),
        ("2026-03-02T09:15:00", "2026-03-02 09:15"),
        ("2026-03-03T01:15:07.120+01:00", "2026-03-02 19:15:07"),
        ("2025-11-02T06:30:00Z", "2025-11-02 01:30-05:00"),
    ],
)
def test_a_booking_time_is_read_in_new_york(at, read):
    file = camt("054", [entry(1, "B1", "2000-01-01T00:00:01")]).replace(b"2000-01-01T00:00:01", at.encode())
    assert str(entries(file)[0].booked_at) == read


def test_an_entry_with_no_date_takes_its_reports():
    file = re.sub(rb"(?s)<BookgDt>.*</BookgDt>", b"", camt("054", [WIRE]))
    assert str(entries(file)[0].booked_at) == "2026-03-03 18:00"


def test_only_booked_entries_count_and_the_rest_are_noted():
    file = camt("053", [WIRE, entry(5, "P", status="PDNG"), entry(6, "I", status="INFO")])
    assert dollars(file) == [100]
    assert "left out 2 entries that the bank has not booked in dollars: 1 INFO, 1 PDNG" in checked(file).notes[0]


def test_an_entry_counts_once_from_a_notification_a_statement_and_a_table():
    notified = camt("054", [entry(100, at="2026-03-03 09:15", uetr=UETR)])
    stated = camt("053", [entry(100, "B1", uetr=UETR)])
    (early,) = entries(notified)
    (found,) = entries(stated, notified, HEADER + "2026-03-03,B1,100,ALDER-D,\n")
    assert (str(found.booked_at), found.remittance) == ("2026-03-03 09:15", "ALDER-D")
    assert early.identity in found.names


def test_a_fee_that_quotes_its_payment_is_another_entry():
    assert dollars(camt("053", [entry(-100, "B1", uetr=UETR), entry(-15, uetr=UETR)])) == [-100, -15]


def test_equal_entries_with_no_identity_are_two_and_a_duplicate_adds_none():
    twice = [entry(5, "NOTPROVIDED", end_to_end_id="NOTPROVIDED")] * 2
    file = document("053", report("053", twice), report("053", twice, copy=True))
    assert [(each.is_identified, each.end_to_end_id) for each in entries(file, file)] == [(False, "")] * 2


@pytest.mark.parametrize(
    "undoing",
    [
        entry(-100, "B1", reversal=True, payer="Alder"),
        entry(-100, "B9", payer="Alder", xml="<RtrInf><AddtlInf>Recalled</AddtlInf></RtrInf>"),
    ],
)
def test_a_reversal_or_a_return_is_an_entry_of_its_own(undoing):
    found = entries(camt("053", [WIRE, undoing]))
    assert [(each.cents, each.is_reversal) for each in found] == [(10_000, False), (-10_000, True)]
    assert found[1].counterparty == "Alder"


def test_remittance_keeps_its_references_and_where_its_lines_end():
    wire = entry(1, "B1", remittance=["Margin for ALD", "ER-D"], structured="RF58CALL00000012")
    assert entries(camt("054", [wire]))[0].remittance == "RF58CALL00000012; Margin for ALD\nER-D"


NAMED = [part(60, "T1", "A"), part(20, "T2", "B"), part(20, "T3", "C")]
BARE = [part(20, remittance="B"), part(20, remittance="C"), part(60, remittance="A")]
ECHOING = [part(20, "B1"), part(20, "B1"), part(60, "B1")]


@pytest.mark.parametrize("version", [2, 8])
@pytest.mark.parametrize("stated", [{"parts": NAMED}, {"parts": BARE}, {"parts": ECHOING}, {"batch_of": 3}, {}])
@pytest.mark.parametrize("notified", [NAMED, BARE])
def test_a_batch_counts_once_by_its_transactions(notified, stated, version):
    notification = camt("054", [entry(100, "B1", parts=notified)], version=version)
    found = entries(notification, camt("053", [entry(100, "B1", **stated)], version=version))
    assert sorted((each.remittance, each.cents) for each in found) == [("A", 6000), ("B", 2000), ("C", 2000)]
    assert all(each.is_identified and not each.is_batch for each in found)


def test_transactions_that_were_notified_singly_are_those_of_the_batch():
    singly = camt("054", [entry(each.amount, f"N{each.ref}", parts=[each]) for each in NAMED])
    assert dollars(singly, camt("053", [entry(100, "B1", parts=NAMED)])) == [20, 20, 60]


def test_entries_that_share_a_batchs_reference_count_by_their_own():
    split = camt("054", [entry(each.amount, "B1", parts=[each]) for each in NAMED])
    assert dollars(split, camt("053", [entry(100, "B1")])) == [20, 20, 60]


def test_a_total_gives_way_to_the_notification_that_it_names():
    pointer = b"<BkTxCd/><AddtlInfInd><MsgId>N1</MsgId></AddtlInfInd>"
    statement = camt("053", [entry(100, "B1")]).replace(b"<BkTxCd/>", pointer)
    assert entries(statement)[0].is_batch
    assert dollars(statement, camt("054", [entry(60, "X"), entry(40, "Y")], message="N1")) == [40, 60]


def test_a_batch_whose_transactions_have_no_amounts_stays_a_total():
    (total,) = entries(camt("054", [entry(100, "B1", parts=[part(None, "T1", "A"), part(None, "T2", "B")])]))
    assert (total.cents, total.is_batch, total.remittance) == (10_000, True, "")


def test_charges_and_foreign_instructions_leave_what_was_booked():
    fee = '<Chrgs><Rcrd><Amt Ccy="USD">5</Amt></Rcrd></Chrgs>'
    euros = '<AmtDtls><InstdAmt><Amt Ccy="EUR">90</Amt></InstdAmt></AmtDtls>'
    assert dollars(camt("054", [entry(95, "B1", parts=[part(100, xml=euros + fee)])])) == [95]
    assert dollars(camt("054", [entry(95, "B1", parts=[part(60, xml=fee), part(40, xml=euros)])])) == [40, 55]
    on_the_entry = camt("054", [entry(95, "B1", parts=NAMED)]).replace(b"<BkTxCd/>", b"<BkTxCd/>" + fee.encode())
    assert dollars(on_the_entry) == [-5, 20, 20, 60]


def test_several_accounts_and_kinds_of_balance():
    overdrawn = report("053", [entry(-30, "B3")], account="9", balances=[("PRCD", 10), ("CLAV", 1), ("CLBD", -20)])
    assert closings(document("053", report("053", [WIRE]), overdrawn)) == [(HOUSE, 0, 100), ("9", 10, -20)]


def test_what_is_in_another_currency_is_left_out_of_a_file_that_has_dollars():
    euros = report("053", [entry(7, "B3")], account="9", name="E").replace("USD", "EUR")
    both = document("053", euros, report("053", [WIRE]))
    assert (dollars(both), closings(both)) == ([100], [(HOUSE, 0, 100)])
    assert "left out Statement E, which is in EUR" in checked(both).notes[0]

    notified = camt("054", [entry(40, "B2"), WIRE]).replace(b'USD">40', b'EUR">40')
    assert dollars(notified) == [100]
    assert "1 in EUR" in checked(notified).notes[0]


def test_a_reversal_quotes_its_transactions_reference_since_that_may_be_its_originals():
    (reversal,) = entries(camt("054", [entry(-100, "B2", reversal=True, parts=[part(100, "B1")])]))
    assert (reversal.bank_reference, reversal.remittance) == ("B2", "Transaction B1")


def test_a_statement_needs_no_account_and_no_opening_balance():
    file = re.sub(rb"(?s)<Acct>.*?</Acct>", b"", camt("053", [WIRE], balances=[("CLBD", 500)]))
    assert (dollars(file), closings(file)) == ([100], [("", None, 500)])
    assert "has no opening balance" in checked(file).notes[0]


def test_a_report_during_the_day_closes_nothing():
    assert list(checked(camt("052", [WIRE], balances=[("OPBD", 0), ("ITBD", 500)])).dated) == ["bank"]


def pages(first, second):
    return (
        camt("053", [WIRE], page=(1, False), balances=first),
        camt("053", [entry(-40, "B2")], page=(2, True), balances=second),
    )


@pytest.mark.parametrize(
    "balances",
    [
        ([("OPBD", 10), ("CLBD/INTM", 110)], [("OPBD/INTM", 110), ("CLBD", 70)]),
        ([("OPBD", 10), ("ITBD", 110)], [("ITBD", 110), ("CLBD", 70)]),
        ([("OPBD", 10), ("CLBD", 70)], [("OPBD", 10), ("CLBD", 70)]),
        ([("OPBD", 10)], [("CLBD", 70)]),
    ],
)
def test_pages_are_one_statement_in_any_order(balances):
    one, two = pages(*balances)
    assert closings(two, one, one) == [(HOUSE, 10, 70)]
    assert dollars(two, one) == [-40, 100]


def test_a_page_may_come_alone_only_if_it_adds_up():
    one, two = pages([("OPBD", 10), ("CLBD/INTM", 110)], [("OPBD/INTM", 110), ("CLBD", 70)])
    assert list(checked(one).dated) == ["bank"]
    assert list(checked(pages([("OPBD", 10), ("CLBD", 110)], [])[0]).dated) == ["bank"]
    assert closings(two) == [(HOUSE, None, 70)]
    assert "Send all of its pages" in refusal(pages([("OPBD", 10)], [("CLBD", 70)])[1])


def summarised(count=2, total=140, net=60, side="CRDT"):
    net = f"<TtlNetNtry><Amt>{net}</Amt><CdtDbtInd>{side}</CdtDbtInd></TtlNetNtry>"
    summary = f"<TtlNtries><NbOfNtries>{count}</NbOfNtries><Sum>{total}</Sum>{net}</TtlNtries>"
    return camt("053", [WIRE, entry(-40, "B2")], summary=summary + "<TtlDbtNtries><Sum>40</Sum></TtlDbtNtries>")


def test_a_statement_agrees_with_its_summary():
    assert dollars(summarised()) == [-40, 100]


ENTITY = b'<!DOCTYPE Document [<!ENTITY a "ALDER-D">]>\n'
REFUSED = {
    "closes at 71.00, which is 1.00 out": camt("053", [WIRE, entry(-40, "B2")], opening=10, closing=71),
    "its account or a balance is in EUR": FILE.replace(b"<Ccy>USD", b"<Ccy>EUR"),
    "closes at 70.00, which is 40.00 out": FILE.replace(b'USD">40', b'EUR">40'),
    "in no stated currency": FILE.replace(b' Ccy="USD">40', b">40"),
    "counts 3 entries where it has 2": summarised(count=3),
    "has entries of 141.00": summarised(total=141),
    "has a net of -60.00": summarised(side="DBIT"),
    "batch is for 101.00, and its transactions add up to 100.00": camt("054", [entry(101, "B1", parts=NAMED)]),
    "It is in EUR": FILE.replace(b"USD", b"EUR"),
    "line 2: It has a DOCTYPE": FILE.replace(b"<Document", ENTITY + b"<Document").replace(b"ALDER-D</", b"&a;</"),
    "Entity 'a' not defined": FILE.replace(b"ALDER-D</", b"&a;</"),
    "It is cut off": FILE[:-30],
    "'-40.00' is not an amount": FILE.replace(b">40.00", b">-40.00"),
    "'40.001' is not an amount": FILE.replace(b">40.00", b">40.001"),
    "must be CRDT or DBIT": FILE.replace(b"DBIT", b"D"),
    "has no status": FILE.replace(b"BOOK", b""),
    "a time that exists": FILE.replace(b"2026-03-03T14:15:00Z", b"2026-03-08T02:30:00"),
    "It is camt.053.001.01": FILE.replace(b"001.08", b"001.01").replace(b"BkToCstmrStmt", b"BkToCstmrStmtV01"),
    "C53_0.xml, b.csv: It holds no statement": zipped(a_xml=FILE, b_csv=HEADER),
    "cut off": gzip.compress(FILE)[:-9],
}


@pytest.mark.parametrize("why", REFUSED)
def test_a_file_is_refused_with_its_reason(why):
    assert why in refusal(REFUSED[why])


def test_all_faults_come_at_once_with_their_lines():
    file = FILE.replace(b">40.00", b">forty").replace(b"2026-03-03T14:15:00Z", b"noon")
    lines = [file[: file.index(text)].count(b"\n") + 1 for text in (b"noon", b"forty")]
    said = refusal(file, camt("053", [WIRE], closing=1))
    assert re.findall(r"C53_0.xml, line (\d+)", said) == [str(line) for line in lines]
    assert "C53_1.xml, line 8: Statement 053-2026-03-03 does not add up" in said


@pytest.mark.parametrize("way", ["marked", "gzip", "zip"])
def test_a_file_past_the_limit_is_refused(way, monkeypatch):
    monkeypatch.setattr("margin_admin.limits.sizes.XML_BYTES", 1000)
    assert "past the limit of 1,000 bytes of XML" in refusal(WRAPPED[way])


@pytest.mark.slow
def test_damaged_bytes_are_read_or_refused():
    chance = random.Random(1)
    whole = [*WRAPPED.values(), summarised(), camt("054", [entry(100, "B1", parts=NAMED)], page=(1, False))]
    refused = 0
    for _ in range(200):
        file = chance.choice(whole)
        place = chance.randrange(len(file))
        lines = file.split(b"\n")
        del lines[chance.randrange(len(lines))]
        damaged = chance.choice(
            [file[:place], file[:place] + chance.randbytes(1) + file[place + 1 :], b"\n".join(lines)]
        )
        refused += 1
        with suppress(Refusal):
            entries(damaged)
            refused -= 1
    assert 100 < refused < 200


def test_what_the_builder_makes_is_valid():
    listed = [WIRE, entry(100, "B2", parts=NAMED, batch_of=3), entry(-5, reversal=True, structured="RF1", payer="A")]
    schemas = sorted(shared("data/iso20022").glob("*.xsd"))
    assert len(schemas) == 5
    for path in schemas:
        _, kind, _, version, _ = path.name.split(".")
        file = camt(kind, listed, version=int(version), copy=True, page=(1, True) if version == "08" else None)
        etree.XMLSchema(file=str(path)).assertValid(etree.fromstring(file))


def test_each_public_sample_is_refused_for_its_currency():
    samples = sorted(shared("data/iso20022").glob("*.xml"))
    assert len(samples) == 9
    for path in samples:
        assert re.search(r"line \d+: It is in (EUR|SEK), and only USD counts", refusal(path.read_bytes()))
