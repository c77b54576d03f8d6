import datetime as dt
import itertools

import pytest

from charges.bank.matching.directory import Directory, KnownAccount, Quotable
from charges.bank.matching.rule import match
from charges.bank.matching.terms import NOT_MEMBERS, Payout, Verdict, Wire
from charges.calls.wire_references import MOVEMENT, reference_of

CALL, OTHER_CALL, BIRCH_CALL, MOVE = reference_of(12), reference_of(13), reference_of(14), reference_of(7, MOVEMENT)
ACCOUNTS = [
    KnownAccount("ALDER-D", "ALDER", "0012 3456"),
    KnownAccount("ALDER-D2", "ALDER"),
    KnownAccount("ALDER-S", "ALDER", "777", frozenset({"FUND"})),
    KnownAccount("ALDER-M", "ALDER", "777"),
    KnownAccount("BIRCH-S", "BIRCH", "999"),
    KnownAccount("0012", "BIRCH"),
    KnownAccount("CEDAR 1", "CEDAR"),
]
NAMES = {"ALDER": "Alder Securities, LLC", "BIRCH": "Birch Bank N.A.", "CEDAR": "Cedar", "FUND": "Sample Fund"}
ISSUED = {
    CALL: Quotable("ALDER-D", 12),
    OTHER_CALL: Quotable("ALDER-D", 13),
    BIRCH_CALL: Quotable("BIRCH-S", 14),
    MOVE: Quotable("ALDER-D"),
}
DIRECTORY = Directory(ACCOUNTS, NAMES, ISSUED, owed=[("BIRCH-S", 4200)])


def at(hour):
    return dt.datetime(2026, 3, 3, hour + 5, tzinfo=dt.UTC)


def wire(cents=100, remittance="", reference="FW-1", hour=10, **more):
    identity = f"{reference} {cents} {hour}"
    return Wire(identity, at(hour), cents, bank_reference=reference, remittance=remittance, **more)


def verdicts(*wires, awaiting=()):
    """The verdicts, which must be the same in every order."""
    first, *others = (match(order, DIRECTORY, awaiting) for order in itertools.permutations(wires))
    assert all(other == first for other in others)
    return [first[each.identity] for each in wires]


def test_a_reference_has_the_check_digits_of_iso_11649():
    assert CALL == "RF58CALL00000012"
    assert int("".join(str(int(each, 36)) for each in CALL[4:] + CALL[:4])) % 97 == 1


@pytest.mark.parametrize(
    "typed",
    [CALL, "rf58 call 0000 0012", "Margin RF58CA\nLL00000012 thanks", f"/RFB/{CALL}20260303", "RF58-CALL-0000-0012"],
)
def test_a_call_is_found_by_its_reference_as_people_type_it(typed):
    (verdict,) = verdicts(wire(remittance=typed))
    assert (verdict.status, verdict.account, verdict.call) == ("matched", "ALDER-D", 12)


@pytest.mark.parametrize(
    ("said", "account"),
    [
        ({"remittance": "margin for alder-d."}, "ALDER-D"),
        ({"remittance": "/ACC/ALDER-D2/MARGIN"}, "ALDER-D2"),
        ({"remittance": "For ALD\nER-D"}, "ALDER-D"),
        ({"remittance": "For\nALDER-D\nmargin"}, "ALDER-D"),
        ({"remittance": "Cedar 1"}, "CEDAR 1"),
        ({"remittance": f"{CALL} {OTHER_CALL}"}, "ALDER-D"),
        ({"end_to_end_id": "ALDER-D"}, "ALDER-D"),
        ({"counterparty": "12-3456"}, "ALDER-D"),
        ({"counterparty": "Someone", "counterparty_account": "00123456"}, "ALDER-D"),
        ({"remittance": "ALDER-M", "counterparty_account": "777"}, "ALDER-M"),
        ({"remittance": "ALDER-S", "counterparty": "Sample Fund"}, "ALDER-S"),
        ({"remittance": "ALDER-D", "counterparty": "The Mutual Fund Bank"}, "ALDER-D"),
    ],
)
def test_a_credit_is_matched_by_its_remittance_or_its_payer(said, account):
    (verdict,) = verdicts(wire(**said))
    assert (verdict.status, verdict.account, verdict.call) == ("matched", account, None)


@pytest.mark.parametrize(
    ("said", "why", "likely"),
    [
        ({"cents": 4200}, "names no account", "BIRCH-S"),
        ({"remittance": "ALDER-D3 ALDER-D-2 XALDER-D 1.0012"}, "names no account", None),
        ({"counterparty": "CEDAR"}, "names no account", "CEDAR 1"),
        ({"remittance": "RF58CALL00000014"}, "wrong check digits", None),
        ({"remittance": reference_of(99)}, "has not been issued", None),
        ({"remittance": "ALDER-D BIRCH-S"}, "more than one account", None),
        ({"remittance": "ALDER-D\n2"}, "more than one account", None),
        ({"remittance": f"ALDER-D {BIRCH_CALL}", "counterparty": "999"}, "more than one account", "BIRCH-S"),
        ({"remittance": CALL, "counterparty": "999"}, "the payer is the bank account of BIRCH-S", "ALDER-D"),
        ({"remittance": "ALDER-D", "counterparty": "BIRCH BANK"}, "the payer is BIRCH", "ALDER-D"),
        ({"counterparty": "777"}, "does not say which", None),
        ({"remittance": "ALDER-D", "doubt": "It has no identity."}, "no identity", "ALDER-D"),
        ({"remittance": "ALDER-D", "is_reversal": True}, "It is a reversal", "ALDER-D"),
    ],
)
def test_what_cannot_be_told_waits_with_its_reason_and_a_suggestion(said, why, likely):
    (verdict,) = verdicts(wire(**said))
    assert (verdict.status, verdict.account, verdict.likely_account) == ("waiting", None, likely)
    assert why in verdict.why


@pytest.mark.parametrize(
    "said",
    [
        {},
        {"is_timed": False},
        {"reference": "FW-2", "uetr": "u"},
        {"reference": "FW-2", "end_to_end_id": "e", "is_reversal": True},
        {"reference": "FW-2", "remittance": "Recall of FW-1."},
        {"reference": "FW-2", "remittance": "Return of fw-1"},
        {"reference": "FW-2", "remittance": "FW-1"},
        {"reference": "FW-2", "remittance": "Reversal, ALDER-D"},
        {"reference": "FW-2", "counterparty_account": "123456", "is_reversal": True},
    ],
)
def test_a_reversal_is_matched_to_its_original(said):
    credit = wire(100, "ALDER-D", uetr="u", end_to_end_id="e")
    original, reversal = verdicts(credit, wire(-100, hour=11, **said))

    assert (original.account, original.reversed_at) == ("ALDER-D", at(11))
    assert (reversal.account, reversal.original) == ("ALDER-D", credit.identity)


def test_a_reversal_is_not_matched_on_its_amount_or_on_an_identifier_that_two_wires_share():
    credits = [wire(100, "ALDER-D", name, end_to_end_id="MARGIN") for name in ("A", "B")]
    *originals, reversal = verdicts(*credits, wire(-100, end_to_end_id="MARGIN", is_reversal=True))

    assert ([each.reversed_at for each in originals], reversal.status) == ([None, None], "waiting")


def test_a_reversal_that_quotes_no_original_takes_the_last_credit_of_its_account_and_amount():
    credits = [wire(100, "ALDER-D", f"FW-{hour}", hour) for hour in (8, 9, 12)] + [wire(100, "BIRCH-S")]
    *originals, _ = verdicts(*credits, wire(-100, "ALDER-D", "R", 11, is_reversal=True))

    assert [each.reversed_at for each in originals] == [None, at(11), None, None]


@pytest.mark.parametrize("said", [{}, {"is_reversal": True, "uetr": "another"}])
def test_a_debit_that_is_no_reversal_or_is_of_another_wire_leaves_a_credit_of_its_amount(said):
    credit, debit = verdicts(wire(100, "ALDER-D", uetr="u"), wire(-100, "ALDER-D", "FW-2", 11, **said))
    assert (credit.reversed_at, debit.status) == (None, "waiting")


@pytest.mark.parametrize(
    ("debit", "status"),
    [
        (wire(-100_00, hour=9), "matched"),
        (wire(-100_00, hour=11), "matched"),
        (wire(-100_01, hour=11), "waiting"),
        (wire(-25_00, hour=11, is_reversal=True), "waiting"),
    ],
)
def test_only_a_fee_under_its_credits_reference_lets_the_credit_count(debit, status):
    assert [each.status for each in verdicts(wire(1_000_000_00, "ALDER-D"), debit)] == [status, "waiting"]


def test_a_reversal_of_another_amount_leaves_its_original_in_doubt():
    both = verdicts(wire(100, "ALDER-D", uetr="u"), wire(-75, "", "FW-2", 11, uetr="u", is_reversal=True))
    assert [each.status for each in both] == ["waiting", "waiting"]


def test_a_fee_with_its_own_reference_or_an_explanation_holds_no_credit_up():
    own = wire(-5, "", "FEE", 11, uetr="u")
    explained = wire(-6, hour=11, decided=Verdict(NOT_MEMBERS, "A fee."))
    assert verdicts(wire(100, "ALDER-D", uetr="u"), own, explained)[0].status == "matched"


def test_one_uetr_under_two_references_counts_once_unless_the_first_was_reversed():
    first, again = wire(100, "ALDER-D", uetr="u"), wire(100, "ALDER-D", "FW-3", 12, uetr="u")
    assert [each.status for each in verdicts(first, again)] == ["matched", "waiting"]

    was, now, _ = verdicts(first, again, wire(-100, "", "FW-2", 11, uetr="u", is_reversal=True))
    assert (was.reversed_at, now.status, now.reversed_at) == (at(11), "matched", None)


def test_a_credit_of_nobodys_leaves_the_queue_with_its_reversal():
    assert {(each.status, each.account) for each in verdicts(wire(100), wire(-100, hour=11))} == {("matched", None)}


@pytest.mark.parametrize(
    ("debit", "movement"),
    [
        (wire(-100, MOVE), 2),
        (wire(-100, "ALDER-D"), 1),
        (wire(-100, counterparty="123456"), 1),
        (wire(-100), None),
        (wire(-101, MOVE), None),
        (wire(-100, "BIRCH-S"), None),
        (wire(-100, MOVE, counterparty="999"), None),
        (wire(-100, "ALDER-D", hour=8), None),
    ],
)
def test_a_debit_needs_the_account_and_amount_of_a_movement_that_was_asked_for_before_it(debit, movement):
    awaiting = [Payout(1, "ALDER-D", 100, "", at(9)), Payout(2, "ALDER-D", 100, MOVE, at(9))]
    (verdict,) = verdicts(debit, awaiting=awaiting)
    assert (verdict.movement, verdict.status) == (movement, "matched" if movement else "waiting")


def test_a_movement_is_paid_once_unless_its_debit_comes_back():
    awaiting = [Payout(2, "ALDER-D", 100, MOVE, at(9))]
    first, again = wire(-100, MOVE), wire(-100, MOVE, "FW-2", 12)
    assert [each.movement for each in verdicts(first, again, awaiting=awaiting)] == [2, None]

    was, now, _ = verdicts(first, again, wire(100, hour=11), awaiting=awaiting)
    assert (was.reversed_at, now.movement) == (at(11), 2)
