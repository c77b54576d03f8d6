"""How the grounds of a waiver, and its proof, read on a page."""

from collections import Counter
from typing import Any

from charges.calls.models import Proof, Relief
from charges.calls.review.order import proof_of
from charges.calls.review.proofs import ENOUGH, followed, up_to_date
from margin_admin.governance.models import Proposal
from margin_admin.pages.blocks import BAD, GOOD, WARN, Badge, Block, Facts, Note, Text
from margin_admin.pages.links import link, security_link
from margin_admin.units import Unit, show
from members.terms import portfolio_name


def verdict_badge(proof: Proof) -> Badge:
    """Returns the verdict in its colour."""
    tone = WARN if proof.verdict == Proof.Verdict.NOT_YET else BAD
    return Badge(proof.get_verdict_display(), GOOD if proof.is_right else tone)


def in_figures(proof: Proof) -> str:
    """Returns the proof as one line, for an export."""
    if proof.verdict == Proof.Verdict.NOT_HELD:
        return ""
    said = f"{proof.get_measure_display()}: {_figure(proof, proof.wrong)} in {proof.run}"
    said += f", where {_figure(proof, proof.right)} is right ({_source(proof)})."
    if proof.worth is not None:
        said += f" It explains a loss of {show(proof.worth, Unit.DOLLARS)}."
    return said if proof.seen is None else f"{said} {_figure(proof, proof.seen)} as of {show(proof.seen_as_of)}."


def proof_blocks(relief: Relief) -> list[Block]:
    """Returns what the asker said would be done, and whether this relief's error was put right."""
    proof = proof_of(relief)
    return [*_remedy(relief.proposal), *([_proof_facts(up_to_date(proof))] if proof else [])]


def request_proof_blocks(proposal: Proposal) -> list[Block]:
    """Returns the same for a request's approver, with what its reviewer will miss."""
    reliefs = proposal.reliefs.select_related("proof__run")
    first = reliefs[0]
    if reliefs.count() == 1:
        return [*_gaps(first), *proof_blocks(first)]
    return [*_gaps(first), *_remedy(proposal), *_several_proofs(proposal)]


def _gaps(relief: Relief) -> list[Block]:
    if relief.proposal.status != Proposal.Status.PENDING:
        return []
    gaps = []
    if not relief.proposal.evidence.exists():
        gaps.append("It has no evidence, so it would be among the first in the monthly review.")
    if relief.reason != Relief.Reason.OTHER and not proof_of(relief):
        gaps.append("It names no security, so nothing will show whether the error is put right.")
    proofs = followed().filter(relief__proposal=relief.proposal).select_related("relief")
    if any(proof.explains_little for proof in proofs):
        gaps.append("The error that it names explains less than half of a call's relief.")
    return [Note(gaps, WARN)] if gaps else []


def _remedy(proposal: Proposal) -> list[Block]:
    remedy = proposal.payload.get("remedy")
    return [Text("What will put it right, and who has confirmed that", remedy)] if remedy else []


def _several_proofs(proposal: Proposal) -> list[Block]:
    proofs = (followed() | Proof.objects.filter(verdict=Proof.Verdict.NOT_HELD)).filter(relief__proposal=proposal)
    counts = Counter(proofs.values_list("verdict", flat=True))
    if not counts:
        return []
    by_verdict = Facts(
        "Its calls, by proof", [(Proof.Verdict(each).label, str(counts[each])) for each in sorted(counts)]
    )
    largest = followed().filter(relief__proposal=proposal).order_by("-relief__amount", "pk").first()
    if not largest:
        return [by_verdict]
    return [by_verdict, _proof_facts(up_to_date(largest), f"Was it put right? Call {largest.relief.call_id}")]


def _proof_facts(proof: Proof, title: str = "Was it put right?") -> Facts:
    rows: list[tuple[str, Any]] = [("Security", security_link(proof.security))]
    if proof.verdict == Proof.Verdict.NOT_HELD:
        return Facts(title, [("Verdict", verdict_badge(proof)), *rows])
    if proof.account:
        rows.append(("Held by", portfolio_name(proof.account, proof.participant)))
    rows += [
        ("The error showed in", link(proof.run)),
        (proof.get_measure_display(), _with_quantity(proof, proof.wrong, proof.quantity)),
        ("Should have been", f"{_figure(proof, proof.right)} ({_source(proof)})"),
    ]
    if proof.worth is not None:
        explained = f"{show(proof.worth, Unit.DOLLARS)}, against relief of {show(proof.relief.amount, Unit.DOLLARS)}"
        rows.append(("Loss that it explains", explained))
    if not followed().filter(pk=proof.pk).exists():  # it was never granted
        return Facts("The error that was named", rows)
    seen = f"{_with_quantity(proof, proof.seen, proof.seen_quantity)}, as of {show(proof.seen_as_of)}"
    rows += [
        ("When the relief ended" if proof.until else "Latest", seen if proof.seen_as_of else "None on record"),
        ("Share put right", f"{show(round(proof.undone or 0, 3), Unit.FRACTION)}; {ENOUGH:.0%} is needed"),
        ("The relief ended", proof.ended_at or "Not yet"),
    ]
    return Facts(title, [("Verdict", verdict_badge(proof)), *rows])


def _figure(proof: Proof, value: float | None) -> str:
    return show(value, proof.unit)


def _with_quantity(proof: Proof, value: float | None, quantity: float | None) -> str:
    if proof.measure == Proof.Measure.LOSS:
        return f"{_figure(proof, value)}, with a position of {show(quantity, Unit.NUMBER)}"
    return _figure(proof, value)


def _source(proof: Proof) -> str:
    """Where the right figure comes from."""
    if "should_be" in proof.relief.proposal.payload:
        return "the asker's figure"
    if proof.should_be is not None or not proof.cycle_before:
        return "none, since the whole position is taken to be the error"
    return f"as at the cycle of {proof.cycle_before.label}"
