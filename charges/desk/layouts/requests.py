"""The requests to remember the answers about a layout, and to forget them."""

from charges.calls.relief import lowering
from charges.desk.layouts import remembering, settling
from charges.desk.pages.answers import answers_table, layout_summary
from charges.desk.pages.questions import question_blocks
from charges.feeds.columns.answers import Answers
from charges.feeds.models import Delivery, KnownLayout
from charges.feeds.store.layouts import readings_of
from margin_admin.errors import Conflict
from margin_admin.governance.kinds import Kind
from margin_admin.governance.models import Proposal, User
from margin_admin.pages.blocks import WARN, Block, Facts, Note
from margin_admin.pages.links import link
from margin_admin.pages.output.saved import restored


class Remembering(Kind):
    key = remembering.REMEMBERING
    label = "Answers about columns"

    def basis(self, proposal: Proposal) -> str:
        return str(_known(proposal).proposal_id or "")

    def needs_senior(self, proposal: Proposal) -> bool:
        return lowering.is_large(proposal)

    def replaces(self, proposal: Proposal) -> list[str]:
        answers = remembering.answers_of(_known(proposal))
        return [f"The answers on record for this layout: {answers}."] if answers else []

    def apply(self, proposal: Proposal, by: User) -> None:
        settling.remember(by, _known(proposal), Answers.from_json(proposal.payload["answers"]), proposal)

    def describe(self, proposal: Proposal) -> list[Block]:
        known = _known(proposal)
        delivery = Delivery.objects.get(pk=proposal.payload["shown_by"])
        layouts = [reading.layout for reading in readings_of(delivery) if reading.key == known.key]
        facts = [("Layout", link(known)), ("Its effect is shown on", link(delivery))]
        blocks: list[Block] = [
            Note([f"Approval makes the desk read every {known.feed} file with these headers so, unasked."], WARN),
            answers_table("Answers to remember", Answers.from_json(proposal.payload["answers"])),
            Facts("About", facts),
        ]
        for layout in layouts:
            blocks += [block for question in layout.unasked for block in question_blocks(question)]
            blocks += [restored(table) for table in delivery.preview if table["title"].startswith(f"{layout.file}: ")]
        return [*blocks, *layout_summary(known)]


class Forgetting(Kind):
    key = remembering.FORGETTING
    label = "Forgetting answers about columns"
    moves_money = False  # what is stored stays as it was read

    def basis(self, proposal: Proposal) -> str:
        return str(_known(proposal).proposal_id or "")

    def check(self, proposal: Proposal) -> None:
        if not remembering.answers_of(_known(proposal)):
            raise Conflict("The desk remembers no answer for this layout.")

    def apply(self, proposal: Proposal, by: User) -> None:
        remembering.forget(by, _known(proposal), proposal)

    def describe(self, proposal: Proposal) -> list[Block]:
        warning = "After approval, a file with these headers is asked about again, and a feed's is refused until then."
        return [Note([warning, "What is stored stays as it was read."], WARN), *layout_summary(_known(proposal))]


def _known(proposal: Proposal) -> KnownLayout:
    return KnownLayout.objects.get(pk=proposal.payload["layout"])
