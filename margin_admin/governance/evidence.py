"""The files that support a request. More can be added at any time, and none is ever removed."""

from collections.abc import Sequence

from margin_admin.clock import now
from margin_admin.errors import Conflict, Fault, Refusal
from margin_admin.governance.audit import locked, record, require
from margin_admin.governance.models import Evidence, Proposal, User
from margin_admin.governance.roles import Power
from margin_admin.limits.sizes import EVIDENCE_BYTES, EVIDENCE_FILES
from margin_admin.storage import files

Files = Sequence[tuple[str, bytes]]  # each one's name and content


def stored_files(proposal: Proposal, sent: Files) -> list[Evidence]:
    """Checks the files and puts them in the file store. Returns their records, which are not yet saved."""
    if len(sent) > EVIDENCE_FILES:
        raise Refusal(f"A request takes at most {EVIDENCE_FILES} evidence files at a time.")
    for name, content in sent:
        if len(content) > EVIDENCE_BYTES:
            raise Refusal(Fault(f"An evidence file may be at most {EVIDENCE_BYTES // 2**20} MB.", name))
        if not content:
            raise Refusal(Fault("This file is empty, so it is no evidence.", name))
    return [
        Evidence(proposal=proposal, name=name[-255:], size=len(content), digest=files.put(content))
        for name, content in sent
    ]


def add(by: User, proposal: Proposal, sent: Files) -> list[Evidence]:
    """Adds files to a request that has been submitted, with who added them and when. One that it has is passed over."""
    require(by, Power.ACT)
    if proposal.status == Proposal.Status.DRAFT:
        raise Conflict("This request is still a draft. Submit it first.")
    if not sent:
        raise Refusal(Fault("Choose at least one file.", column="evidence"))
    by_digest = {each.digest: each for each in stored_files(proposal, sent)}
    with locked():
        attached = set(Evidence.objects.filter(proposal=proposal).values_list("digest", flat=True))
        new = [each for digest, each in by_digest.items() if digest not in attached]
        if not new:
            raise Conflict("This request already has exactly those files.")
        for each in new:
            each.added_by = by
            each.added_at = now()
        Evidence.objects.bulk_create(new)
        record(by, "request.evidence_added", proposal, after={"evidence": {each.digest: each.name for each in new}})
    return new
