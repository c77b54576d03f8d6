"""Drafting a parameter's change, and a notice, over the API."""

import pytest

from margin_admin.governance.models import Proposal
from parameters.models import Notice
from tests.margin_admin.api.test_requests import approve, post

MINIMUM = {
    "division": "GSD",
    "schedule": "minimum",
    "effective": "2026-04-01",
    "values": {"amount": "5000000.00"},
    "rationale": "Losses have grown.",
}
NOTICE = {"division": "GSD", "subject": "A drill", "body": "On **Saturday**. <b>", "rationale": "Members must know."}


def publish(desk, analyst, key):
    assert post(analyst, f"requests/{key}/submit").status_code == 202
    assert approve(desk.api(desk.approver), Proposal.objects.get(pk=key)).json()["status"] == "approved"
    return Notice.objects.first()


def test_a_change_is_drafted_edited_studied_and_approved(desk):
    desk.open_book()
    analyst = desk.api(desk.analyst)
    threshold = {"schedule": "intraday_mtm", "values": {"dollar_threshold": "5000000.00"}}
    draft = post(analyst, "parameter-changes", MINIMUM | threshold).json()
    key = draft["id"]
    assert (draft["status"], [each["new"] for each in draft["differences"]]) == ("draft", ["5000000.00"])
    assert post(analyst, f"notice-drafts/{key}/edit", {"subject": "A higher threshold"}).status_code == 200
    revision = {
        "effective": "2026-04-02",
        "values": {"dollar_threshold": "6000000.00"},
        "rationale": "They grew again.",
    }
    assert post(desk.api(desk.second_analyst), f"parameter-changes/{key}/edit", revision).status_code == 403
    assert post(analyst, f"parameter-changes/{key}/edit", revision).json()["values"]["dollar_threshold"] == "6000000.00"
    study = post(analyst, "studies", {"proposal": key, "first": "2026-03-02", "last": "2026-03-02"}).json()
    desk.work()
    assert analyst.get(f"/api/v1/parameter-changes/{key}/").json()["studies"] == [study["id"]]
    assert "Made with: These values" in analyst.get(f"/api/v1/requests/{key}/").json()["details"][-1]["lines"]

    assert publish(desk, analyst, key).subject == "A higher threshold"
    later = revision | {"effective": "2026-05-01", "values": {"dollar_threshold": "7000000.00"}}
    assert post(analyst, f"parameter-changes/{key}/edit", later).status_code == 409
    then = analyst.get("/api/v1/schedules/?division=GSD&date=2026-04-02").json()["results"]
    assert [each["values"]["dollar_threshold"] for each in then if each["schedule"] == "intraday_mtm"] == ["6000000.00"]


@pytest.mark.parametrize(
    ("wrong", "column"),
    [
        ({"schedule": "minimun"}, "schedule"),
        ({"schedule": "waiver"}, "schedule"),
        ({"effective": "2026-03-01"}, "effective"),
        ({"values": {}}, "values"),
        ({"values": {"amuont": "1.00"}}, "amuont"),
        ({"values": {"amount": "-1.00"}}, "amount"),
        ({"values": {"amount": "lots"}}, "amount"),
        ({"values": {"amount": "\0"}}, "values"),
        ({"schedule": "special", "values": {"account": "ALDER-D", "amount": "1000.00"}}, "until"),
    ],
)
def test_a_fault_names_its_field_and_leaves_no_draft(desk, wrong, column):
    answer = post(desk.api(desk.analyst), "parameter-changes", MINIMUM | wrong)
    assert (answer.status_code, [fault["column"] for fault in answer.json()["errors"]]) == (400, [column])
    assert not Proposal.objects.exists()


def test_a_notice_is_drafted_reworded_published_and_corrected(desk):
    analyst = desk.api(desk.analyst)
    key = post(analyst, "notice-drafts", NOTICE).json()["id"]
    assert post(desk.api(desk.second_analyst), f"notice-drafts/{key}/edit", {"subject": "Mine"}).status_code == 403
    post(analyst, f"notice-drafts/{key}/edit", {"subject": "A test"})
    shown = analyst.get(f"/api/v1/notice-drafts/{key}/").json()
    assert shown["title"] == "Notice to GSD: A test"
    assert "On <strong>Saturday</strong>. &lt;b&gt;" in shown["notice"]["html"]
    first = publish(desk, analyst, key)
    assert post(analyst, f"notice-drafts/{key}/edit", {"subject": "Too late"}).status_code == 409

    elsewhere = post(analyst, "notice-drafts", NOTICE | {"division": "NSCC", "corrects": first.reference})
    assert elsewhere.json()["errors"][0]["column"] == "corrects"
    correction = publish(
        desk, analyst, post(analyst, "notice-drafts", NOTICE | {"corrects": first.reference}).json()["id"]
    )
    assert (first.subject, correction.category, correction.corrects) == ("A test", "correction", first)
