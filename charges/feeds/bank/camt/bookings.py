"""One entry of a camt document, and the transactions by which it counts."""

from collections import Counter
from dataclasses import dataclass, field, replace

from charges.feeds.bank.camt.document import DOLLARS, Element, Values, all_at, first_at, text_at
from charges.feeds.bank.entries import account_key
from margin_admin.clock import AsOf
from margin_admin.references import is_placeholder
from margin_admin.units import dollars

BOOKED = "BOOK"
_RETURNS = ("RRTN", "RPCR", "ARET", "AREV")  # bank transaction codes for a return or a reversal
_AMOUNTS = ("Amt", "AmtDtls/TxAmt/Amt", "AmtDtls/CntrValAmt/Amt", "AmtDtls/InstdAmt/Amt", "AmtDtls/PrtryAmt/Amt")
_STRUCTURED = ("CdtrRefInf/Ref", "RfrdDocInf/Nb")
_LONGEST_TEXT = 2_400  # characters, so that it fits a cell in any script
_LONGEST_COUNTER = 4  # digits. A reference so short only numbers its batch


@dataclass(frozen=True, slots=True)
class Transaction:
    """A row of the `bank` feed, less what its report gives it."""

    cents: int
    bank_reference: str = ""
    transaction_reference: str = ""
    uetr: str = ""
    end_to_end_id: str = ""
    remittance: str = ""
    counterparty: str = ""
    counterparty_account: str = ""
    is_reversal: bool = False
    is_batch: bool = False
    part_of: str = ""
    notification: str = ""


@dataclass(frozen=True, slots=True)
class Booking:
    """An entry as a report lists it. Only one that is booked, and in dollars, has transactions."""

    cents: int  # 0 in another currency
    side: int  # 1 for a credit and -1 for a debit, even of nothing
    status: str  # the bank's, or such as "in EUR"
    booked_at: AsOf | None
    transactions: tuple[Transaction, ...]
    line: int = field(compare=False)
    currency: str = DOLLARS


def booking_of(entry: Element, values: Values, house_account: str) -> Booking:
    """Reads an Ntry."""
    side = -1 if text_at(entry, "CdtDbtInd") == "DBIT" else 1
    if (currency := values.currency(entry)) != DOLLARS:
        return Booking(0, side, f"in {currency}", None, (), entry.sourceline, currency)
    cents = values.dollars(entry)
    status = text_at(entry, "Sts/Cd", "Sts/Prtry", "Sts").upper()[:35]
    if not status:
        values.refuse(entry, "This entry has no status, so nothing says that it is booked.")
    if status != BOOKED:
        return Booking(cents, side, status, None, (), entry.sourceline)
    booked_at = values.moment(entry, "BookgDt/DtTm", "BookgDt/Dt")
    transactions = _transactions(entry, cents, values, house_account)
    return Booking(cents, side, status, booked_at, tuple(transactions), entry.sourceline)


def account_at(element: Element, path: str) -> str:
    """Returns the number of the account at that path."""
    return text_at(element, f"{path}/Id/IBAN", f"{path}/Id/Othr/Id", f"{path}/Prxy/Id")


def as_parts(transactions: list[Transaction], batch: str) -> list[Transaction]:
    """Returns transactions as those of one batch. A reference that two of them share identifies neither."""
    references = Counter(each.transaction_reference for each in transactions)
    uetrs = Counter(each.uetr for each in transactions)
    parts = []
    for each in transactions:
        own = each.transaction_reference
        if references[own] > 1 or own == batch or (own.isdigit() and len(own) <= _LONGEST_COUNTER):
            own = ""
        uetr = each.uetr if uetrs[each.uetr] == 1 else ""
        parts.append(replace(each, bank_reference=own, transaction_reference=own, uetr=uetr, part_of=batch))
    return parts


def _transactions(entry: Element, cents: int, values: Values, house_account: str) -> list[Transaction]:
    reference = _reference(entry, "AcctSvcrRef")
    is_reversal = values.flag(entry, "RvslInd") or _is_a_return(entry)
    remark = text_at(entry, "AddtlNtryInf")[:_LONGEST_TEXT]
    whole = Transaction(cents, reference, remittance=remark, is_reversal=is_reversal)
    details = all_at(entry, "NtryDtls/TxDtls")
    listed = sum(values.count(batch, "NbOfTxs") or 0 for batch in all_at(entry, "NtryDtls/Btch"))
    detailed_in = _reference(entry, "AddtlInfInd/MsgId")
    total = replace(whole, is_batch=True, notification=detailed_in)

    if len(details) == 1 and listed <= 1:
        only = _transaction(details[0], cents, is_reversal, house_account)
        if detailed_in and not (only.remittance or only.counterparty or only.uetr):
            return [total]
        reference = reference or only.transaction_reference
        return [replace(only, bank_reference=reference, remittance=only.remittance or remark)]
    if not details:
        return [total if listed > 1 or detailed_in else whole]

    amounts = _amounts(entry, details, cents, values)
    if not amounts or len(details) == 1:
        return [total]
    parts = []
    for detail, amount in zip(details, amounts, strict=True):
        parts.append(_transaction(detail, amount, is_reversal, house_account))
    if charges := cents - sum(amounts):
        parts.append(Transaction(charges, remittance="The bank's charges"))
    return as_parts(parts, reference)


def _amounts(entry: Element, details: list[Element], cents: int, values: Values) -> list[int] | None:
    """Returns the cents of a batch's transactions, which with its charges add up to it. None if they are not given."""
    gross = []
    for detail in details:
        in_dollars = [each for path in _AMOUNTS for each in all_at(detail, path) if each.get("Ccy") == DOLLARS]
        if not in_dollars:
            return None
        gross.append(values.sign(detail, default=-1 if cents < 0 else 1) * values.cents(in_dollars[0]))
    net = [amount + _charges(detail, values) for amount, detail in zip(gross, details, strict=True)]
    for charges in (0, _charges(entry, values)):
        for amounts in (gross, net):
            if sum(amounts) + charges == cents:
                return amounts
    problem = f"This batch is for {dollars(cents):,}, and its transactions add up to {dollars(sum(gross)):,}."
    values.refuse(entry, problem, "Ask the bank for the whole of it.")
    return None


def _charges(element: Element, values: Values) -> int:
    """Returns the signed cents of the charges in dollars. Later versions list them as records."""
    total = 0
    for charge in all_at(element, "Chrgs/Rcrd") or all_at(element, "Chrgs"):
        amount = first_at(charge, "Amt", "TtlChrgsAndTaxAmt")
        if amount is not None and amount.get("Ccy") == DOLLARS:
            total += values.sign(charge, default=-1) * values.cents(amount)
    return total


def _transaction(detail: Element, cents: int, is_reversal: bool, house_account: str) -> Transaction:
    is_reversal = is_reversal or _is_a_return(detail) or first_at(detail, "RtrInf") is not None
    name, account = _counterparty(detail, cents, is_reversal, house_account)
    return Transaction(
        cents,
        transaction_reference=_reference(detail, "Refs/AcctSvcrRef"),
        uetr=_reference(detail, "Refs/UETR"),
        end_to_end_id=text_at(detail, "Refs/EndToEndId")[:_LONGEST_TEXT],
        remittance=_remittance(detail)[:_LONGEST_TEXT],
        counterparty=name[:_LONGEST_TEXT],
        counterparty_account=account[:_LONGEST_TEXT],
        is_reversal=is_reversal,
    )


def _is_a_return(element: Element) -> bool:
    return text_at(element, "BkTxCd/Domn/Fmly/SubFmlyCd") in _RETURNS


def _reference(element: Element, path: str) -> str:
    text = text_at(element, path).upper()
    return "" if is_placeholder(text) else text


def _counterparty(detail: Element, cents: int, is_reversal: bool, house_account: str) -> tuple[str, str]:
    """Returns the name and the account of the party that is not the house."""
    roles = ["Dbtr"] if cents >= 0 else ["Cdtr"]
    if is_reversal:  # most banks keep the original's roles, and some swap them
        roles.insert(0, "Cdtr" if cents >= 0 else "Dbtr")
    for role in roles:
        party = f"RltdPties/{role}"
        name = text_at(detail, f"{party}/Pty/Nm", f"{party}/Nm", f"{party}/Agt/FinInstnId/Nm")
        name = name or text_at(detail, f"{party}/Agt/FinInstnId/BICFI")
        account = account_at(detail, f"{party}Acct")
        is_the_house = account and account_key(account) == account_key(house_account)
        if (name or account) and not is_the_house:
            return name, account
    return "", ""


def _remittance(detail: Element) -> str:
    """Returns the structured references, and then the free text. A line may end within a word, so its end is kept."""
    said = []
    for structured in all_at(detail, "RmtInf/Strd"):
        said += [text_at(structured, path) for path in _STRUCTURED]
        said.append(_lines(structured, "AddtlRmtInf"))
    said.append(_lines(detail, "RmtInf/Ustrd"))
    return "; ".join(filter(None, said)) or text_at(detail, "AddtlTxInf")


def _lines(element: Element, path: str) -> str:
    return "\n".join(line.text for line in all_at(element, path) if line.text).strip()
