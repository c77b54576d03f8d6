"""What the house knows, by which it can tell whose an entry is."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from charges.bank.matching.names import Names
from charges.feeds.bank.entries import account_key

_LEGAL_FORM = re.compile(r"(?:[\s,&]+(?:LLC|L\.?P|INC|CORP|CORPORATION|CO|LTD|LIMITED|PLC|N\.?A)\.?)+$", re.IGNORECASE)


@dataclass(frozen=True)
class KnownAccount:
    code: str
    member: str
    bank_account: str = ""
    participants: frozenset[str] = frozenset()


@dataclass(frozen=True)
class Quotable:
    """A call or a movement, which a wire can name by its reference."""

    account: str
    call: int | None = None


@dataclass(frozen=True)
class Recorded:
    """A payment that a person or a system has recorded, and that no credit has replaced."""

    account: str
    reference: str  # in upper case
    cents: int


class Directory:
    """The accounts, their members and bank accounts, the references that were issued, and what is owed."""

    def __init__(
        self,
        accounts: Sequence[KnownAccount],
        member_names: Mapping[str, str],
        references: Mapping[str, Quotable],
        owed: Iterable[tuple[str, int]] = (),
        recorded: Iterable[Recorded] = (),
    ) -> None:
        self.accounts = {account.code: account for account in accounts}
        self.references = references
        self.codes = Names((account.code, account.code) for account in accounts)
        self._names = Names((_LEGAL_FORM.sub("", name), member) for member, name in member_names.items())
        own_codes = [(member, member) for member in member_names]
        self._member_codes = Names(own_codes + [(account.code, account.member) for account in accounts])
        self._of_member = defaultdict[str, set[str]](set)
        self._at_bank = defaultdict[str, set[str]](set)
        for account in accounts:
            self._of_member[account.member].add(account.code)
            if key := account_key(account.bank_account):
                self._at_bank[key].add(account.code)
        self._owing = defaultdict[int, set[str]](set)
        for code, cents in owed:
            self._owing[cents].add(code)
        self._recorded = defaultdict[tuple[str, int], set[Recorded]](set)
        for payment in recorded:
            self._recorded[payment.reference, payment.cents].add(payment)

    def banking_at(self, number: str) -> set[str]:
        """The accounts that have this bank account."""
        return self._at_bank.get(account_key(number), set())

    def members_called(self, party: str) -> set[str]:
        """The members that a payer or payee may be. A code counts only alone: TRUST is in many a name."""
        return self._names.found_in(party) | self._member_codes.meant_by(party)

    def accounts_of_members_in(self, text: str) -> set[str]:
        """The accounts of every member that the text mentions. That is enough only for a suggestion."""
        found: set[str] = set()
        for member in self._names.found_in(text) | self._member_codes.found_in(text):
            found |= self._of_member.get(member, set())
        return found

    def recorded_as(self, references: Iterable[str], cents: int) -> set[Recorded]:
        """The recorded payments of this amount that have any of these references."""
        return {payment for reference in references for payment in self._recorded.get((reference.upper(), cents), ())}

    def owing(self, cents: int) -> set[str]:
        """The accounts that owe just this much."""
        return self._owing.get(cents, set())
