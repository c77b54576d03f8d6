"""A member, an account or a participant, as the portfolios that are its own."""

from dataclasses import dataclass

import polars as pl
from django.db.models import Q

from charges.runs.models import Run, current
from members.models import Account, Member


@dataclass(frozen=True)
class Holder:
    kind: str  # member, account or participant: also the name of its filter in every list
    code: str
    accounts: list[Account]

    @classmethod
    def of(cls, record: Member | Account) -> "Holder":
        if isinstance(record, Account):
            return cls("account", record.pk, [record])
        if record.kind == "direct":
            return cls("member", record.pk, list(record.accounts.all()))
        accounts = Account.objects.filter(relationships__participant=record).distinct()
        return cls("participant", record.pk, list(accounts))

    @property
    def is_a_participant(self) -> bool:
        return self.kind == "participant"

    @property
    def codes(self) -> list[str]:
        return [account.pk for account in self.accounts]

    @property
    def divisions(self) -> list[str]:
        return sorted({account.division for account in self.accounts})

    @property
    def query(self) -> dict[str, str]:
        return {self.kind: self.code}

    @property
    def within(self) -> pl.Expr:
        """A filter for its rows in a run's tables."""
        if self.is_a_participant:
            return pl.col("participant") == self.code
        return pl.col("account").is_in(pl.Series(self.codes, dtype=pl.String).implode())

    def own(self) -> Q:
        """A filter for its records, of any model with an account and a participant."""
        if self.is_a_participant:
            return Q(participant=self.code, account__in=self.codes)
        return Q(account__in=self.codes)

    def latest_runs(self) -> list[Run]:
        return [run for division in self.divisions if (run := current(division=division).first())]
