"""The one request by which a desk on edition 2026 adopts 2027, and the failure that stands until it is decided."""

import shutil

import pytest
from django.db import IntegrityError, transaction

from charges.desk import upgrade
from charges.runs.models import current
from margin_admin.errors import Conflict, Forbidden, Refusal
from margin_admin.governance import alerts, approvals
from margin_admin.governance.models import Alert, Proposal
from margin_admin.governance.roles import COMMAND_LINE
from margin_admin.governance.users import administration
from margin_admin.pages.links import staff_url, url_of
from parameters import adoption, changes, versions
from parameters.models import Notice
from parameters.schedules.files import edition_values
from parameters.schedules.rules.var import EquityVar
from parameters.schedules.timeline import Version
from tests.desk import text_of
from tests.parameters.forms import day
from tests.parameters.test_editions import BOOK, DAY, OWN_FLOOR, nscc

EFFECTIVE = day("2026-04-01")


def migrate():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(upgrade, "DEFAULT_EDITION", 2027)
        upgrade.finish()


def upgraded(desk, parameters=""):
    desk.deliver(parameters, **BOOK)
    desk.run()
    migrate()


def failures():
    return Alert.objects.filter(level="failure", cleared_at=None, key__contains="edition")


def statuses():
    return [each.status for each in adoption.requests(2027).order_by("id")]


def submit(desk, by=None, effective=EFFECTIVE):
    return adoption.submit(by or desk.analyst, 2027, effective, "It covers more.", {})


def approve(desk, proposal):
    approvals.approve(desk.approver, proposal)
    approvals.approve(desk.senior, proposal)


def ask_for_floor(desk, floor):
    """A request for one schedule, such as release 0.2.0 drafted for each of an edition's."""
    values = changes.base_of("NSCC", EquityVar).version.values.model_copy(update={"floor_directional": floor})
    return approvals.submit(
        desk.analyst, changes.draft(desk.analyst, Version("NSCC", values, day("2026-03-20")), "Why.")
    )


def test_one_request_and_two_approvers_adopt_it_with_a_notice_a_division(desk):
    upgraded(desk)
    figures = desk.exported()
    migrate()
    assert statuses() == ["draft"] and failures().count() == 1
    proposal = submit(desk)
    approvals.approve(desk.approver, proposal)
    with pytest.raises(Forbidden, match="senior"):
        approvals.approve(desk.second_approver, proposal)
    assert failures() and nscc(versions.timeline(), EFFECTIVE) == (0.06, "09:30")

    approvals.approve(desk.senior, proposal)
    migrate()
    assert Proposal.objects.get().status == "approved" and not failures()
    assert sorted(Notice.objects.values_list("division", flat=True)) == ["GSD", "MBSD", "NSCC"]
    for on, edition in [(day("2026-03-31"), 2026), (EFFECTIVE, 2027)]:
        for shipped in edition_values(edition).versions:
            assert versions.timeline().on(shipped.division, on)[type(shipped.values)] == shipped.values
    assert desk.run() == [] and desk.exported() == figures and not current().get().rerun_because


def test_a_notice_gives_no_confidential_value(desk):
    approve(desk, submit(desk))
    labels = [label for label, _, _ in Notice.objects.get(division="NSCC").changes]
    published = {name: EquityVar.about(name).published for name in ("floor_directional", "proxy_history", "unpriced")}
    assert labels and not all(published.values())
    for name, is_published in published.items():
        assert (f"{EquityVar.title}: {EquityVar.about(name).label}" in labels) == is_published


def test_it_leaves_and_shows_the_desks_own_values(desk):
    upgraded(desk, f"{OWN_FLOOR}[gsd.minimum]\namount = 2_000_000")
    seen = text_of(desk.browser(desk.approver).get(url_of(submit(desk))))
    stays, changed = seen.split("own values, which stay")[1].split("What it changes")
    assert "Directional floor 8% 7%" in stays and "$2,000,000" in stays and "Directional floor" not in changed
    approve(desk, adoption.open_request(2027))
    assert nscc(versions.timeline(), EFFECTIVE) == (0.08, "10:00")
    for named in ("", "edition = 2027\n"):
        assert desk.deliver(f"{named}{OWN_FLOOR}[gsd.minimum]\namount = 2_000_000").status == "unchanged"


def test_a_file_cannot_adopt_it_once_a_run_exists(desk):
    upgraded(desk)
    with pytest.raises(Refusal, match="Adopt the edition"):
        desk.deliver("edition = 2027")
    assert desk.browser(desk.analyst).post(staff_url("start_edition", 2027)).status_code == 409


def test_a_desk_that_chose_the_edition_is_not_asked_even_if_it_kept_an_old_value(desk):
    upgraded(desk, "edition = 2027\n[nscc.var]\nfloor_directional = 0.06")
    assert statuses() == [] and not failures()


def test_a_new_desk_that_named_2026_is_not_asked_since_nothing_was_upgraded(new_desk):
    upgraded(new_desk, "edition = 2026")
    assert statuses() == [] and not failures()
    approve(new_desk, submit(new_desk))
    assert nscc(versions.timeline(), EFFECTIVE) == (0.07, "10:00")


def test_staff_word_each_notice_and_a_lapse_keeps_their_words_but_not_the_date(desk):
    upgraded(desk)
    analyst, url = desk.browser(desk.analyst), staff_url("submit_edition", 2027)
    asked = {"rationale": "It covers more.", "NSCC_subject": "Checks begin", "NSCC_text": "Expect *intraday* calls."}
    analyst.post(url, asked | {"effective": "2026-03-09"})
    assert "Expect intraday calls." in text_of(desk.browser(desk.approver).get(url_of(adoption.open_request(2027))))
    desk.at("2026-03-03 00:01")
    desk.tick()
    assert statuses() == ["lapsed", "draft"]
    form = desk.browser(desk.second_analyst).get(url).content.decode()
    assert "Checks begin" in form and "Expect *intraday* calls." in form

    desk.browser(desk.second_analyst).post(url, asked | {"effective": "2026-04-01"})
    approve(desk, adoption.open_request(2027))
    worded, plain = Notice.objects.get(division="NSCC"), Notice.objects.get(division="GSD")
    assert worded.subject == "Checks begin" and worded.body.startswith("From 2026-04-01, NSCC adopts edition 2027")
    assert worded.body.endswith(".\n\nExpect *intraday* calls.") and worded.changes
    assert plain.subject == "Edition 2027 of the margin parameters" and "Expect" not in plain.body


def test_it_is_drafted_even_if_the_desks_parameters_file_is_lost(desk, tmp_path):
    desk.deliver(OWN_FLOOR)
    shutil.rmtree(tmp_path / "files")
    migrate()
    assert statuses() == ["draft"] and failures()


def test_a_desk_with_no_runs_does_not_move_until_it_starts_on_the_edition(desk):
    migrate()
    assert failures() and nscc(versions.timeline()) == (0.06, "09:30")
    desk.browser(desk.analyst).post(staff_url("start_edition", 2027))
    assert statuses() == ["lapsed"] and not failures()


def test_nobody_can_clear_the_failure_and_a_withdrawal_decides_nothing(desk):
    upgraded(desk)
    with pytest.raises(Conflict, match="clears itself"):
        alerts.clear(desk.senior, failures())
    approvals.withdraw(desk.analyst, submit(desk))
    assert statuses() == ["withdrawn", "draft"] and failures()


def test_a_rejection_decides_it_but_the_desk_may_ask_again(desk):
    upgraded(desk)
    approvals.reject(desk.approver, submit(desk), "Not this year.")
    migrate()
    desk.tick()
    assert statuses() == ["rejected"] and not failures()
    approvals.withdraw(desk.analyst, submit(desk))
    assert statuses() == ["rejected", "withdrawn"] and not failures()


def test_its_date_must_leave_the_longest_notice_that_any_change_needs(desk):
    upgraded(desk)
    with pytest.raises(Refusal, match="earliest date that works is 2026-03-09"):  # the asset groups need five days
        submit(desk, effective=day("2026-03-06"))
    assert adoption.open_request(2027).proposer is None
    proposal = submit(desk, effective=day("2026-03-09"))
    adoption.lapse_if_outdated()
    assert statuses() == ["pending"]
    desk.at("2026-03-03 00:01")
    with pytest.raises(Refusal, match="too soon"):
        approvals.approve(desk.approver, proposal)
    desk.tick()
    assert statuses() == ["lapsed", "draft"] and failures()


def test_a_schedule_that_changes_meanwhile_sends_it_back_with_its_study(desk):
    upgraded(desk)
    desk.browser(desk.analyst).post(staff_url("new_study"), {"subject": "2027 NSCC", "first": DAY, "last": DAY})
    desk.work()
    proposal = submit(desk)
    seen = text_of(desk.browser(desk.approver).get(url_of(proposal)))
    assert "Impact study of Edition 2027 at NSCC" in seen and "These values" in seen

    approvals.approve(desk.approver, ask_for_floor(desk, 0.09))
    with pytest.raises(Conflict, match="has since changed"):
        approvals.approve(desk.senior, proposal)
    desk.tick()
    assert statuses() == ["lapsed", "draft"] and failures()
    again = submit(desk)
    assert "Values since edited" in text_of(desk.browser(desk.approver).get(url_of(again)))
    approve(desk, again)
    assert nscc(versions.timeline(), EFFECTIVE) == (0.09, "10:00")


def test_a_request_for_one_schedule_stays_open_until_the_edition_overtakes_it(desk):
    single = ask_for_floor(desk, 0.07)
    upgraded(desk)
    assert approvals.awaiting(desk.approver) == [single]
    assert single.title in text_of(desk.browser(desk.analyst).get(staff_url("edition", 2027)))
    approve(desk, submit(desk))
    assert Proposal.objects.get(pk=single.pk).status == "lapsed"


def test_someone_else_can_submit_it_once_its_submitter_is_suspended(desk):
    upgraded(desk)
    submit(desk)
    administration.suspend(COMMAND_LINE, desk.analyst, "Left.")
    approve(desk, submit(desk, desk.second_analyst))
    assert statuses() == ["lapsed", "approved"]


def test_it_is_the_submitters_own_and_the_database_holds_to_that(desk):
    upgraded(desk)
    with pytest.raises(Forbidden):
        submit(desk, desk.viewer)
    with pytest.raises(IntegrityError), transaction.atomic():
        Proposal.objects.update(status="pending")
    proposal = submit(desk, desk.senior)
    with pytest.raises(Forbidden, match="their own"):
        approvals.approve(desk.senior, proposal)
    with pytest.raises(IntegrityError), transaction.atomic():
        Proposal.objects.update(proposer=desk.analyst)


def test_withdrawing_one_of_its_versions_announces_only_that(desk):
    approve(desk, submit(desk))
    holiday = versions.line_of("GSD", "holiday")[-1]
    notice = changes.propose_closing(desk.analyst, holiday, "Not yet.").payload["notice"]
    assert notice["subject"].startswith("Withdrawn in part")
    assert notice["changes"] == [["Holiday Charge: Method", "Market open", "Every holiday"]]


def test_the_page_of_a_draft_with_no_date_says_why_it_is_not_rehearsed(desk):
    draft = adoption.open_request(2027) or adoption.draft(desk.analyst, 2027)
    assert "It has no date yet" in text_of(desk.browser(desk.analyst).get(url_of(draft)))
