"""`margin-admin study`: the impact of a change of parameters on a book's folder, with no database."""

from argparse import Namespace
from dataclasses import replace

from charges.commands.books import parameters_at, replay_of
from charges.engine.inputs import Outcome
from charges.feeds.checking import misnamed_in_declarations
from charges.feeds.readers.edition import edition_of
from charges.runs.result_files import files_to_write, for_result_files
from charges.studies.impact.side import Side, replayed
from charges.studies.impact.statistics import Comparison
from charges.studies.impact.totals import has_part
from margin_admin.commands.console import progress, warn, write_files
from margin_admin.errors import Refusal, refuse_if
from margin_admin.pages.blocks import Facts, Table, words
from margin_admin.tables.write import workbook_bytes
from members.terms import DIVISIONS
from parameters.schedules.files import amended, read_changes
from parameters.schedules.limits import slips_in_file


def main(options: Namespace) -> None:
    """Replays the book before and after the change, and writes the comparison."""
    proposal = parameters_at(options.proposal)
    before = replay_of(options)
    after = replace(before, timeline=amended(before.timeline, read_changes(proposal.content, proposal.name)))
    refuse_if(slips_in_file(after.timeline, proposal.name))
    refuse_if(misnamed_in_declarations(after.timeline, proposal.name, before.book.reference))
    if edition := edition_of(proposal):
        warn(f"Edition {edition} replaces the book's own value of each parameter on which the editions differ.")
    members = before.book.reference.members
    member = (options.member or "").upper()
    if member and member not in before.book.reference.accounts["member"]:
        raise Refusal(f"The book has no member {member} with an account.")
    divisions = [division for division in DIVISIONS if before.book.runs(division)]
    if not divisions:
        raise Refusal("The book has no positions or repos at a close, so there is nothing to replay.")
    replays = {"before": before, "after": after}
    # A change can bring a division its checks, so each side has runs of its own.
    runs = {
        (name, division): replay.book.runs(division, replay.timeline)
        for name, replay in replays.items()
        for division in divisions
    }
    outcomes: dict[str, list[Outcome]] = {"before": [], "after": []}
    sides: dict[tuple[str, str], Side] = {}
    with progress("Replaying", sum(map(len, runs.values()))) as advance:
        for (name, division), times in runs.items():

            def keep(outcome: Outcome, kept: list[Outcome] = outcomes[name]) -> None:
                kept.append(for_result_files(outcome))
                advance()

            sides[name, division] = replayed(replays[name], division, times, after_each=keep)
    sheets = []
    for division in divisions:
        if member and not has_part(sides["before", division]["required"], member):
            warn(f"{member} has no requirement at {division}, so its figures there are zero.")
        comparison = Comparison(sides["before", division], sides["after", division], members, member)
        sheets += [
            replace(block.sheet(), title=f"{division} {block.title}")
            for block in comparison.blocks()
            if isinstance(block, Table | Facts)
        ]
        print(division, *(f"  {label}: {words(value)}" for label, value in comparison.headline()), sep="\n")
    write_files(options.out, {"study.xlsx": workbook_bytes(sheets)})
    if member:  # a member's part must hold nothing of any other's
        print(f"Wrote study.xlsx to {options.out}.")
        return
    for name in outcomes:
        write_files(options.out / name, files_to_write(outcomes[name], options.out / name))
    print(f"Wrote study.xlsx, and the result files before and after, to {options.out}.")
