"""Which waivers head the monthly review, and why."""

from django.db.models import Case, Exists, F, OuterRef, Q, QuerySet, When

from charges.calls.models import Proof, Relief
from charges.calls.review.grounds import ERRORS
from margin_admin.governance.models import Evidence

DOUBTS = {
    "not_put_right": "Not put right",
    "no_evidence": "No evidence",
    "unexplained": "Error explains under half",
    "unnamed": "No security named",
}
_IS_GRANTED = Q(approved_at__isnull=False)
WITH_DOUBT: dict[str, Q] = {
    "not_put_right": _IS_GRANTED & Q(proof__isnull=False) & ~Q(proof__verdict__in=Proof.RIGHT),
    "no_evidence": _IS_GRANTED & Q(~Exists(Evidence.objects.filter(proposal=OuterRef("proposal")))),
    "unexplained": _IS_GRANTED & Q(amount__gt=F("proof__worth") + F("proof__worth")),
    "unnamed": _IS_GRANTED & Q(reason__in=ERRORS, proof=None),
}


def with_doubt(reliefs: QuerySet[Relief]) -> QuerySet[Relief]:
    """Adds `doubt` to sort by, which is highest for those that a reviewer should take first."""
    gravest_first = [WITH_DOUBT["not_put_right"] & WITH_DOUBT["no_evidence"], *WITH_DOUBT.values()]
    ranks = [When(each, then=len(gravest_first) - place) for place, each in enumerate(gravest_first)]
    return reliefs.alias(doubt=Case(*ranks, default=0))


def proof_of(relief: Relief) -> Proof | None:
    """Returns the relief's proof, if its request named a security."""
    return getattr(relief, "proof", None)


def doubts_of(relief: Relief) -> list[str]:
    """Says why a granted relief should be reviewed before others, if it should."""
    if not relief.approved_at:
        return []
    doubts = []
    proof = proof_of(relief)
    if proof and not proof.is_right:
        doubts.append(proof.get_verdict_display())
    if not relief.proposal.evidence.all():
        doubts.append(DOUBTS["no_evidence"])
    if proof and proof.explains_little:
        doubts.append(DOUBTS["unexplained"])
    if not proof and relief.reason in ERRORS:
        doubts.append(DOUBTS["unnamed"])
    return doubts
