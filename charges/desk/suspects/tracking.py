"""Suspects in the store: found in each delivery and cycle, tied to the runs that they bear on, and let go."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import polars as pl
from django.db.models import Q

from charges.calls.lifecycle import raising
from charges.calls.lifecycle.holds import last_cycle_by, live_since
from charges.calls.lifecycle.release import send_reviewed
from charges.calls.lifecycle.spans import Span
from charges.calls.relief import lowering
from charges.calls.rules import rules_of
from charges.desk.layouts.findings import LAYOUT_TESTS
from charges.desk.suspects import absences, floors
from charges.desk.suspects.effects import is_a_balance, note_effect
from charges.desk.suspects.explained import unexplained
from charges.engine.inputs import CHECK, CYCLE, Inputs, Outcome
from charges.feeds.book import Book
from charges.feeds.checks.unused_rows import notes_on_unused_rows
from charges.feeds.feed import EVER
from charges.feeds.models import Delivery
from charges.feeds.parts import Part
from charges.feeds.store.changes import Examined
from charges.feeds.suspects import bearing, cycles, judge, out_of_date, repeats
from charges.feeds.suspects.completeness.absent import ABSENT
from charges.feeds.suspects.finding import REQUIREMENTS, Finding, Suspicion, grouped
from charges.feeds.suspects.repeats import STANDING_TESTS, folded, identity, occurrence, unfolded
from charges.runs.models import Bearing, Run, Suspect, current, latest_cycles
from charges.runs.provisional import marking
from charges.runs.store import results
from charges.runs.suspects import fill_in, findings_of, unsettled
from margin_admin.clock import AsOf, now
from margin_admin.governance import alerts, approvals, audit
from margin_admin.governance.models import Actor, Proposal
from margin_admin.governance.roles import WORKER
from margin_admin.pages.links import list_url
from members.terms import DIVISIONS
from parameters.calendars.closures import calendars
from parameters.schedules.rules.tolerances import Tolerances
from parameters.schedules.timeline import Timeline
from parameters.versions import timeline

_ALERT = "suspects"
_CONFIRMED_FOR = dt.timedelta(days=30)
_FOUND_AFRESH = (Suspect.Status.CORRECTED, Suspect.Status.EXPLAINED)  # if what settled them is undone
_ByOccurrence = dict[tuple[object, ...], Finding]


def find_suspicions(examined: Examined, parameters: Timeline) -> list[Suspicion]:
    """What is suspect in a delivery and not yet on record. Adds it to the delivery's notes."""
    spans = judge.with_what_follows(judge.spans_of(examined.parts))
    by_division = calendars()
    found = judge.judge(examined.after, parameters, by_division, spans)
    suspicions = new_suspicions(unexplained(examined.after, found), examined.checked.origins)
    examined.notes.extend(notes_on_unused_rows(examined.parts, examined.after, parameters, by_division))
    examined.notes.extend(judge.warnings(suspicions))
    return suspicions


def _news(found: list[Finding]) -> list[Finding]:
    """The findings, less what is on record and any standing oddity that was confirmed lately."""
    if not found:
        return []
    at_their_times = Q(until__gte=min(each.at for each in found), as_of__lte=max(each.at for each in found))
    standing = Q(test__in=STANDING_TESTS, status=Suspect.Status.CONFIRMED, settled_at__gt=now() - _CONFIRMED_FOR)
    known = set()
    confirmed = set()
    for suspect in Suspect.objects.filter(at_their_times | standing).exclude(status__in=_FOUND_AFRESH):
        for each in unfolded(findings_of(suspect)):
            known.add(occurrence(each))
            if suspect.test in STANDING_TESTS and suspect.status == Suspect.Status.CONFIRMED:
                confirmed.add(identity(each))
    return [each for each in found if occurrence(each) not in known and identity(each) not in confirmed]


@dataclass(frozen=True)
class Rejudged:
    """The unsettled suspects that a delivery could correct, and what of them is still found with it."""

    suspects: dict[int, AsOf]  # each, and the time up to which it was judged
    found: list[Finding]


def rejudge(examined: Examined) -> Rejudged | None:
    """Judges again the unsettled suspects that a delivery could correct. None if it could correct none."""
    spans = judge.spans_of(examined.parts).values()
    since = min((AsOf(first.day, dt.time.min) for first, _ in spans), default=None)
    if "securities" in examined.changed or any(part.feed in judge.EXPLAIN_PRICES for part in examined.parts):
        since = EVER
    return _rejudged(examined.after, since) if since else None


def _rejudged(book: Book, since: AsOf) -> Rejudged:
    of_values = unsettled().exclude(feed=REQUIREMENTS).exclude(test__in=LAYOUT_TESTS)
    suspects = list(of_values.filter(until__gte=since))
    parameters = timeline() if suspects else Timeline([])
    spans = {(suspect.feed, suspect.as_of, suspect.until) for suspect in suspects}
    by_division = calendars() if suspects else {}
    found = []
    for feed, first, last in spans:
        found += judge.judge(book, parameters, by_division, {feed: (first, last)})
    return Rejudged({suspect.pk: suspect.until for suspect in suspects}, found)


def record_delivery(
    by: Actor, delivery: Delivery, rejudged: Rejudged | None, suspicions: Sequence[Suspicion]
) -> list[Suspect]:
    """Records a delivery's suspects and closes those that it corrects. Returns all that it found or changed."""
    return _record(by, rejudged or Rejudged({}, []), suspicions, f"By delivery {delivery.pk}.", delivery)


def _record(
    by: Actor, rejudged: Rejudged, suspicions: Sequence[Suspicion], reason: str, delivery: Delivery | None = None
) -> list[Suspect]:
    # Repeats join their suspects first, so that one stays open if only its first value has been put right.
    repeated, new = _join_repeats(by, suspicions, reason)
    found = rejudged.found + unfolded(each for suspicion in suspicions for each in suspicion.findings)
    judged = unsettled().filter(pk__in=list(rejudged.suspects))
    changed = _keep_only(by, judged, found, reason, rejudged.suspects)
    touched = {suspect.pk: suspect for suspect in (*repeated, *changed, *_store(by, new, delivery))}
    return list(touched.values())


def _join_repeats(by: Actor, suspicions: Sequence[Suspicion], reason: str) -> tuple[list[Suspect], list[Suspicion]]:
    """Adds each finding that repeats an unsettled suspect's value to it. Returns those suspects, and what is new."""
    left = {identity(each): each for suspicion in suspicions for each in suspicion.findings}
    repeated = []
    for suspect in unsettled().filter(test__in={each.test for each in left.values()}):
        findings = findings_of(suspect)
        if again := [left.pop(identity(each)) for each in findings if identity(each) in left]:
            fill_in(suspect, Suspicion(folded(findings + again), suspect.where)).save()
            audit.record(by, "suspect.repeated", suspect, reason, after={"until": str(suspect.until)})
            repeated.append(suspect)
    new = []
    for suspicion in suspicions:
        if findings := [each for each in suspicion.findings if identity(each) in left]:
            new.append(_narrowed(suspicion, findings))
    return repeated, new


def _narrowed(suspicion: Suspicion, findings: list[Finding]) -> Suspicion:
    """The suspicion with only these findings. Its row was that of its first, so the row goes if that has."""
    has_its_first = occurrence(findings[0]) == occurrence(suspicion.findings[0])
    return Suspicion(findings, suspicion.where if has_its_first else suspicion.where.partition(", row")[0])


def judge_withdrawal(book: Book, parts: list[Part]) -> tuple[Rejudged, list[Finding]]:
    """The suspects judged again, and what is found, once these parts are gone. `book` is without them."""
    spans = judge.with_what_follows(judge.spans_of(parts))
    return _rejudged(book, EVER), unexplained(book, judge.judge(book, timeline(), calendars(), spans))


def record_withdrawal(by: Actor, foreseen: tuple[Rejudged, list[Finding]], reason: str) -> list[Suspect]:
    """Closes the suspects that a withdrawal corrects, and records those that it uncovers. Returns them all."""
    rejudged, found = foreseen
    return _record(by, rejudged, new_suspicions(found), reason)


def record_found(by: Actor, book: Book, found: list[Finding]) -> list[Suspect]:
    """Records those of the findings that are neither on record nor explained, and returns their suspects."""
    return _store(by, new_suspicions(unexplained(book, found)))


def record_explanations(by: Actor, suspects: list[Suspect], left: list[Finding]) -> list[Suspect]:
    """Drops from these suspects all but the findings that are `left` unexplained. Returns those changed."""
    return _keep_only(by, suspects, left, "Calls, payments or movements explain it.", status=Suspect.Status.EXPLAINED)


def new_suspicions(found: list[Finding], origins: dict[str, pl.DataFrame] | None = None) -> list[Suspicion]:
    """Groups those of the findings that would be recorded as suspect. `origins` gives each its file and row."""
    return grouped(folded(_news(found)), origins)


def _keep_only(
    by: Actor,
    suspects: Iterable[Suspect],
    found: list[Finding],
    reason: str,
    judged_until: Mapping[int, AsOf] | None = None,
    status: str = Suspect.Status.CORRECTED,
) -> list[Suspect]:
    """Drops from each suspect what is no longer found, but for repeats since it was judged. Returns those changed."""
    still = {occurrence(each): each for each in found}
    changed = []
    for suspect in suspects:
        findings = unfolded(findings_of(suspect))
        until = (judged_until or {}).get(suspect.pk, suspect.until)
        left = _still_found(findings, still, until)
        if len(left) < len(findings):
            changed.append(suspect)
        if not left:
            close(by, suspect, status, reason)
        elif len(left) < len(findings):
            before = {"headline": suspect.headline}
            fill_in(suspect, _narrowed(Suspicion(findings, suspect.where), folded(left))).save()
            audit.record(by, f"suspect.part_{status}", suspect, reason, before, {"headline": suspect.headline})
            _update_alert()
    return changed


def _still_found(findings: list[Finding], found: _ByOccurrence, judged_until: AsOf) -> list[Finding]:
    left = [each for each in findings if occurrence(each) in found or each.at > judged_until]
    return [found.get(occurrence(each), each) for each in left]


def _store(by: Actor, suspicions: Sequence[Suspicion], delivery: Delivery | None = None) -> list[Suspect]:
    if not suspicions:
        return []
    suspects = Suspect.objects.bulk_create(fill_in(Suspect(delivery=delivery), each) for each in suspicions)
    audit.append(audit.event(by, "suspect.found", suspect, suspect.words) for suspect in suspects)
    for suspect in suspects:
        if is_a_balance(suspect):
            note_effect(suspect)
    alerts.alert(_ALERT, alerts.Level.WARNING, _alert_message(suspects[0]), list_url("runs_suspect"))
    return suspects


def _alert_message(suspect: Suspect) -> str:
    minutes = max(rules_of(division).hold_minutes for division in DIVISIONS)  # it may bear on any of them
    return f"Suspect data: {suspect}. Confirm or correct it. Any call on it waits {minutes} minutes at most."


def _update_alert() -> None:
    """Makes the alert name the oldest suspect that is still unsettled, or clears it if there is none."""
    if oldest := unsettled().order_by("pk").first():
        alerts.reword(_ALERT, _alert_message(oldest))
    else:
        alerts.resolve(WORKER, _ALERT, "Every suspect has been settled.")


def close(by: Actor, suspect: Suspect, status: str, reason: str) -> None:
    """Settles a suspect with that status. Unless it is confirmed, any request to confirm it lapses."""
    suspect.status = status
    suspect.settled_at = now()
    suspect.save(update_fields=["status", "settled_at"])
    audit.record(by, f"suspect.{status}", suspect, reason)
    if status != Suspect.Status.CONFIRMED:
        for proposal in Proposal.objects.filter(status=Proposal.Status.PENDING, payload__suspect=suspect.pk):
            approvals.lapse(by, proposal, f"It has been {status}.")
    _update_alert()


def note_run(run: Run, inputs: Inputs, outcome: Outcome) -> list[Suspect]:
    """Ties a run to its suspects, sets its floors, and returns the suspects. Call it before its calls are raised."""
    if run.kind == CYCLE:
        _judge_the_cycle(run, inputs, outcome)
    suspects = _tie(run, inputs, outcome)
    changed = marking.update(WORKER, [run])
    if not run.notifies:  # one that does is about to settle every account
        floors.true_up(WORKER, changed)
    return suspects


def _tie(run: Run, inputs: Inputs, outcome: Outcome) -> list[Suspect]:
    if not unsettled().exists():
        return []
    last_cycle = last_cycle_by(run.division, run.as_of)
    is_too_old = Q(feed__in=bearing.OF_THEIR_OWN_TIME, until__lt=bearing.earliest_in_use(inputs, last_cycle))
    accounts = defaultdict[Suspect, set[str]](set)
    for suspect in unsettled().filter(~is_too_old | Q(test=ABSENT)):
        accounts[suspect] |= repeats.accounts_of(findings_of(suspect), inputs, last_cycle)
    for suspect in _may_be_repeated(run):
        accounts[suspect] |= repeats.still_at(findings_of(suspect), inputs, outcome)
    bearings = [Bearing(suspect=suspect, run=run, accounts=sorted(own)) for suspect, own in accounts.items() if own]
    Bearing.objects.bulk_create(bearings)
    return [each.suspect for each in bearings]


def _may_be_repeated(run: Run) -> list[Suspect]:
    """The unsettled suspects that bore on the cycle before this one, or that are of a time since."""
    if run.kind != CYCLE:
        return []
    before = current(division=run.division, kind=CYCLE, as_of__lt=run.as_of).first()
    since = Q(bearings__run=before) | Q(as_of__gt=before.as_of) if before else Q()
    candidates = unsettled().filter(since, feed__in=bearing.OF_THEIR_OWN_TIME, as_of__lt=run.as_of)
    return list(Suspect.objects.filter(pk__in=candidates.values("pk")))


def _judge_the_cycle(run: Run, inputs: Inputs, outcome: Outcome) -> None:
    last = current(division=run.division, kind=CYCLE, as_of__lt=run.as_of).first()
    found = list(out_of_date.findings(inputs))
    if last:
        _keep_only(WORKER, *absences.before(run), f"It is no longer absent at {run}.")
        before = results.outcome_of(last)
        lacking = absences.found_by(outcome, before, inputs.parameters[Tolerances])
        explained = absences.gone_or_back(outcome, before, lacking)
        found += cycles.findings(outcome, before, inputs.parameters[Tolerances], explained)
        found += lacking
    _keep_only(WORKER, _of_the_cycle(run), found, f"{run} has been run again.")
    _store(WORKER, grouped(_news(found)))
    if run.replaces:
        absences.keep_those_never_filled(run)


def _of_the_cycle(run: Run) -> list[Suspect]:
    own = unsettled().filter(feed=REQUIREMENTS, as_of=run.as_of, bearings__run__division=run.division)
    return list(own.distinct())


def forget_the_cycle(by: Actor, voided: Run, reason: str) -> None:
    """Closes the suspect requirements of a cycle that has been voided."""
    _keep_only(by, _of_the_cycle(voided), [], reason)


def release_calls(by: Actor) -> None:
    """Does what suspects had held back, once some are settled: trues up calls, and sends those that were waiting."""
    for cycle in latest_cycles():
        raising.supersede_after_suspects(by, cycle)
        checks = current(division=cycle.division, kind=CHECK, as_of__gt=live_since(cycle.division))
        times = checks.values_list("as_of", flat=True)
        for as_of in filter(None, {times.first(), times.last()}):
            raising.find_overcalled(Span.around(cycle.division, as_of))
    lowering.conclude()
    send_reviewed()
