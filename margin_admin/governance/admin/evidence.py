"""A request's evidence on the pages: its table, and the form that adds to it."""

from django import forms

from margin_admin.governance.models import Proposal
from margin_admin.limits.sizes import EVIDENCE_BYTES, EVIDENCE_FILES
from margin_admin.pages.blocks import Block, Link, Table, number
from margin_admin.pages.kept_files import FilesField
from margin_admin.pages.links import staff_url

STAYS = "It is kept for good, with your name and the time. Members never see it."


def evidence_field(help_text: str = "", required: bool = True) -> FilesField:
    """Returns a field for evidence, whose help ends with the limits."""
    limits = f"Up to {EVIDENCE_FILES} files of {EVIDENCE_BYTES // 2**20} MB."
    return FilesField(
        required=required,
        most_bytes=EVIDENCE_BYTES,
        adds=True,
        allow_empty_file=False,
        help_text=f"{help_text} {limits}".strip(),
    )


class EvidenceForm(forms.Form):
    evidence = evidence_field()


def evidence_blocks(proposal: Proposal) -> list[Block]:
    """Returns the table of a request's evidence, if it has any."""
    rows = [
        (Link(each.name, staff_url("evidence", each.pk)), each.arrival, each.size, each.digest)
        for each in proposal.evidence.select_related("added_by", "proposal")
    ]
    return [Table("Evidence", ["File", "Came", number("Bytes"), "SHA-256"], rows)] if rows else []
