import datetime as dt

import pytest

from charges.calls.cycle_waivers import service
from charges.calls.models import Relief
from margin_admin.errors import Conflict, Forbidden, Refusal
from margin_admin.governance import approvals
from margin_admin.governance.models import Proposal
from margin_admin.pages.links import staff_url, url_of
from parameters import changes, versions
from parameters.schedules.rules.declarations import Waiver
from parameters.schedules.timeline import Version
from tests.charges.calls.cycle_waivers.morning import PREMIUM, ask, close, waive
from tests.desk import REFERENCE, text_of

IN_A_FILE = f'[[nscc.waiver]]\neffective = 2026-03-03\nuntil = 2026-03-03\ncomponent = "{PREMIUM}"\nshare = 0.8'


def march(day):
    return dt.date(2026, 3, day)


def stored():
    return versions.standing(schedule=Waiver.key).count()


def test_even_the_smallest_waiver_needs_a_senior_approver(wild):
    request = ask(wild, 0.0001).proposal
    approvals.approve(wild.approver, request)
    with pytest.raises(Forbidden, match="senior"):
        approvals.approve(wild.second_approver, request)
    assert not stored()
    approvals.approve(wild.senior, request)
    assert stored() == 1


def test_its_approvers_have_until_the_calls_are_due(wild):
    assert ask(wild).proposal.due_at == wild.call.due_at is not None
    assert ask(wild, effective=march(4)).proposal.due_at is None


def test_bad_terms_are_refused_with_their_reason_and_nothing_is_kept(wild):
    good = {"division": "NSCC", "component": PREMIUM, "share": 0.8, "reason": "other", "finding": "Why."}
    for terms, said in [
        ({"share": 0}, "above 0%"),
        ({"share": 1.01}, "at most 100%"),
        ({"component": "var_charge"}, "var_charge"),
        ({"component": "holiday"}, "NSCC has no component holiday"),
        ({"division": "LSE"}, "division must be"),
        ({"finding": " "}, "written finding"),
        ({"reason": "whim"}, "reason must be"),
        ({"accounts": ["CEDAR-N"]}, "no account CEDAR-N"),
        ({"effective": march(2)}, "cannot reach back"),
        ({"until": march(2)}, "before it takes effect"),
        ({"until": dt.date(2026, 4, 2)}, "at most 30 days"),
        ({"effective": march(7), "until": march(8)}, "would waive nothing"),
    ]:
        with pytest.raises(Refusal, match=said):
            service.request_waiver(wild.analyst, **good | terms)
    with pytest.raises(Forbidden):
        service.request_waiver(wild.viewer, **good)
    assert not Relief.objects.exists() and not Proposal.objects.exists()


def test_once_tonights_close_has_run_todays_requirements_cannot_be_waived(wild):
    request = ask(wild).proposal
    wild.at("2026-03-03 19:00")
    wild.deliver(**close("2026-03-03"))
    wild.run()
    with pytest.raises(Refusal, match=r"has replaced the requirements due on 2026-03-03.*from 2026-03-04"):
        ask(wild, effective=march(3), until=march(5))
    with pytest.raises(Refusal, match="cannot reach back"):
        approvals.approve(wild.approver, request)
    assert ask(wild).terms.effective == march(4)


def test_asker_and_approver_see_what_is_already_waived(wild):
    first = waive(wild, 0.5, accounts=["ALDER-N"], effective=march(4), until=march(5))
    row = f"{first} 50% ALDER-N From 2026-03-04 to 2026-03-05"
    analyst = wild.browser(wild.analyst)
    assert row in text_of(analyst.get(staff_url("waive_charge", "NSCC", component=PREMIUM)))
    for terms, overlaps in [
        ({"effective": march(5)}, True),
        ({"effective": march(6)}, False),
        ({"effective": march(5), "accounts": ["BIRCH-N"]}, False),
    ]:
        assert (row in text_of(analyst.get(url_of(ask(wild, **terms).proposal)))) == overlaps


def test_a_waiver_that_adds_nothing_is_refused(wild):
    first = ask(wild, 0.5, accounts=["ALDER-N"])
    with pytest.raises(Conflict, match="asks for the same"):
        ask(wild, 0.5, accounts=["ALDER-N", "alder-n"])
    wider = waive(wild, until=march(5))
    with pytest.raises(Conflict, match=f"{wider} already waives as much"):
        ask(wild, 0.8, accounts=["BIRCH-N"], effective=march(4))
    with pytest.raises(Conflict):
        approvals.approve(wild.senior, first.proposal)
    assert ask(wild, 0.8, until=march(6)).status == "pending"


def test_at_once_means_the_day_on_which_the_last_cycle_is_due(wild):
    assert service.first_day("NSCC") == march(3)
    wild.at("2026-03-03 19:00")
    wild.deliver(**close("2026-03-03"))
    wild.run()
    assert service.first_day("NSCC") == march(4)
    wild.at("2026-03-07 09:00")
    assert service.first_day("NSCC") == march(9)


def test_the_ordinary_form_for_a_declaration_leads_to_the_waivers_own(wild):
    browser = wild.browser(wild.analyst)
    ordinary = staff_url("propose", "NSCC", "waiver")
    filled = {"component": PREMIUM, "share": 80, "effective": march(3), "until": march(3), "base": 0, "rationale": "X"}
    for response in (browser.get(ordinary), browser.post(ordinary, filled)):
        assert response.url == staff_url("waive_charge", "NSCC")
    version = Version("NSCC", Waiver(component=PREMIUM, share=0.8, until=march(3)), march(3))
    with pytest.raises(Refusal, match="senior approver"):
        changes.draft(wild.analyst, version, "Why.")
    with pytest.raises(Refusal, match="senior approver"):
        approvals.propose(wild.analyst, changes.NEW_VERSION, "X", "Why.", version.as_json() | {"notice": None})
    assert not Proposal.objects.exists()


def test_a_parameters_file_brings_no_waiver_before_the_first_run(desk):
    with pytest.raises(Refusal, match="takes no waiver from a file") as refused:
        desk.deliver(IN_A_FILE, **REFERENCE)
    assert refused.value.faults[0].column == "nscc.waiver" and not stored()


def test_a_parameters_file_may_only_repeat_a_waiver_that_was_approved(wild):
    prices = "as_of,security,price\n2026-03-03 06:55,ACME,100"
    with pytest.raises(Refusal, match="takes no waiver from a file"):
        wild.deliver(IN_A_FILE, prices=prices)
    waive(wild)
    wild.deliver(IN_A_FILE, prices=prices)
    assert stored() == 1


def test_a_blank_list_of_accounts_on_the_form_never_means_all(wild):
    filled = {"component": PREMIUM, "share": "80%", "effective": march(3), "until": march(3), "scope": "named"}
    filled |= {"reason": "other", "finding": "Why."}
    browser = wild.browser(wild.analyst)
    form = staff_url("waive_charge", "NSCC")
    assert "Name an account, or choose all" in text_of(browser.post(form, filled))
    browser.post(form, filled | {"accounts": "BIRCH-N; ALDER-N"})
    assert Proposal.objects.get().title == "Waive 80% of the Excess Capital Premium for ALDER-N, BIRCH-N, on 2026-03-03"
