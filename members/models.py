"""The stored members, Affiliated Families, accounts and relationships."""

from django.db import models
from django.db.models import F, Q

from margin_admin.fields import MoneyField
from members.terms import ACCOUNT_TYPES, ACCOUNT_TYPES_AT, CODE_LENGTH, DIVISIONS, MEMBER_KINDS, PARTICIPANT_KINDS

DIVISION_CHOICES = [(division, division) for division in DIVISIONS]


class Family(models.Model):
    code = models.CharField(max_length=CODE_LENGTH, primary_key=True)

    stored_files = ()

    class Meta:
        ordering = ["code"]
        verbose_name, verbose_name_plural = "Affiliated Family", "Affiliated Families"

    def __str__(self) -> str:
        return self.code


class Member(models.Model):
    code = models.CharField(max_length=CODE_LENGTH, primary_key=True)
    name = models.CharField(max_length=200)
    kind = models.CharField(max_length=10, choices=MEMBER_KINDS)
    family = models.ForeignKey(Family, models.PROTECT, null=True, blank=True, related_name="members")
    market_infrastructure = models.BooleanField(default=False)
    capital = MoneyField(null=True, blank=True)
    email = models.CharField(max_length=400, blank=True)

    frozen = ("code",)
    stored_files = ()

    class Meta:
        ordering = ["code"]
        constraints = [
            models.CheckConstraint(condition=Q(kind__in=list(MEMBER_KINDS)), name="member_kind_is_known"),
            models.CheckConstraint(condition=Q(capital__gte=0), name="capital_is_not_negative"),
        ]

    def __str__(self) -> str:
        return f"{self.name} ({self.code})"


class Account(models.Model):
    code = models.CharField(max_length=CODE_LENGTH, primary_key=True)
    member = models.ForeignKey(Member, models.PROTECT, related_name="accounts")
    division = models.CharField(max_length=4, choices=DIVISION_CHOICES)
    type = models.CharField(max_length=20, choices=ACCOUNT_TYPES)
    segregated = models.BooleanField(default=False)
    start = models.DateField(null=True, blank=True)
    end = models.DateField(null=True, blank=True)
    bank_account = models.CharField(max_length=CODE_LENGTH, blank=True, default="")  # from which the member pays

    frozen = ("code", "division")
    stored_files = ()

    class Meta:
        ordering = ["code"]
        constraints = [
            models.CheckConstraint(
                condition=Q(
                    *(Q(division=division, type__in=types) for division, types in ACCOUNT_TYPES_AT.items()),
                    _connector=Q.OR,
                ),
                name="account_type_fits_its_division",
            ),
            models.CheckConstraint(
                condition=Q(segregated=False) | Q(type__in=list(PARTICIPANT_KINDS)),
                name="only_an_omnibus_is_segregated",
            ),
        ]

    def __str__(self) -> str:
        return self.code


class Relationship(models.Model):
    """Who may hold positions in an omnibus account, and when."""

    account = models.ForeignKey(Account, models.PROTECT, related_name="relationships")
    participant = models.ForeignKey(Member, models.PROTECT, related_name="relationships")
    start = models.DateField(null=True, blank=True)
    end = models.DateField(null=True, blank=True)

    stored_files = ()

    class Meta:
        ordering = ["account_id", "participant_id", "start"]
        constraints = [
            models.UniqueConstraint(fields=["account", "participant", "start"], name="one_relationship_a_start"),
            models.UniqueConstraint(
                fields=["account", "participant"], condition=Q(start=None), name="one_relationship_with_no_start"
            ),
            models.CheckConstraint(condition=Q(end__gte=F("start")), name="relationship_runs_forward"),
        ]

    def __str__(self) -> str:
        return f"{self.participant_id} in {self.account_id}"
