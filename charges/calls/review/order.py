"""Which waivers head the monthly review, and why."""

from django.db.models import Case, Exists, OuterRef, Q, QuerySet, When

from charges.calls.models import Proof, Relief
from charges.calls.review.grounds import ERRORS
from margin_admin.governance.models import Evidence

IS_NOT_PUT_RIGHT = Q(proof__isnull=False) & ~Q(proof__verdict__in=Proof.RIGHT)
LACKS_EVIDENCE = ~Q(Exists(Evidence.objects.filter(proposal=OuterRef("proposal"))))
NAMES_NO_SECURITY = Q(reason__in=ERRORS, proof=None)


def with_doubt(reliefs: QuerySet[Relief]) -> QuerySet[Relief]:
    """Adds `doubt` to sort by, which is highest for those that a reviewer should take first."""
    gravest_first = (IS_NOT_PUT_RIGHT & LACKS_EVIDENCE, IS_NOT_PUT_RIGHT, LACKS_EVIDENCE, NAMES_NO_SECURITY)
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
        doubts.append("No evidence")
    if not proof and relief.reason in ERRORS:
        doubts.append("No security named")
    return doubts
