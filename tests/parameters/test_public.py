import io
import re
from xml.etree import ElementTree

import pytest
from pypdf import PdfReader

from margin_admin.errors import Conflict
from margin_admin.governance import approvals
from margin_admin.governance.models import Proposal
from margin_admin.pages.links import staff_url, url_of
from parameters import notices
from parameters.models import Notice, ScheduleVersion
from tests.desk import text_of
from tests.parameters.forms import approved, propose

MARKUP = '<script>alert(1)</script> <b>Łódź</b> <img src="x"> <font size=90>'


def publish(desk, division="GSD", subject="Systems test", body="On **Saturday**."):
    proposal = notices.propose(
        desk.analyst, notices.wording(division, "general", subject, body, None), "A private reason."
    )
    approvals.approve(desk.approver, approvals.submit(desk.analyst, proposal))
    return Notice.objects.first()


def pdf_text(content):
    return " ".join(" ".join(page.extract_text() for page in PdfReader(io.BytesIO(content)).pages).split())


def everything_public(client):
    paths = [
        f"/{page}/?format={kind}&date=2026-03-10" for page in ("schedules", "notices") for kind in ("", "csv", "json")
    ]
    paths += ["/schedules/", "/notices/feed.atom", *(notice.get_absolute_url() for notice in Notice.objects.all())]
    paths += [f"/api/v1/public/{each}/" for each in ("notices", "calendar", "schema")]
    paths += [f"/api/v1/public/notices/{notice.reference}/" for notice in Notice.objects.all()]
    for state in ("in_force", "announced", "past"):
        paths += [f"/api/v1/public/schedules/?state={state}&date={date}" for date in ("2026-03-02", "2026-03-10")]
    responses = [client.get(path) for path in paths]
    assert {response.status_code for response in responses} == {200}
    texts = [response.content.decode() for response in responses]
    return "\n".join(
        texts + [pdf_text(client.get(f"/notices/{notice.reference}.pdf").content) for notice in Notice.objects.all()]
    )


@pytest.mark.slow
def test_no_draft_confidential_value_member_or_account_is_ever_public(desk, client):
    desk.open_book()
    approved(
        desk,
        "GSD",
        "asset_groups",
        **{"groups-0-basis": "on", "groups-0-volatility": 0.7731, "groups-0-volume": 86421357},
    )
    approved(desk, "GSD", "volatile_market", accounts="ALDER-D", until="2026-03-20")
    approved(desk, "GSD", "special", account="ALDER-D", amount=5555555, until="2026-03-20")
    approved(desk, "GSD", "repo", effective="2026-03-07", **{"buckets-0-long_bps": 6.283})
    propose(desk, "GSD", "intraday_mtm", dollar_threshold=9191919)
    propose(desk, "NSCC", "gap_risk", first_haircut=27.18, as_draft=1)
    notices.propose(desk.analyst, notices.wording("GSD", "general", "Unpublished", "Unpublished", None), "Why.")
    rejected = notices.propose(desk.analyst, notices.wording("GSD", "general", "Unpublished", "No", None), "Why.")
    approvals.reject(desk.approver, approvals.submit(desk.analyst, rejected), "No.")
    waiver = {"division": "GSD", "component": "mla", "share": 0.7731, "accounts": ["ALDER-D"], "reason": "other"}
    asked = desk.api(desk.analyst).post("/api/v1/waivers/charge/", waiver | {"finding": "Unpublished"}, format="json")
    for approver in (desk.approver, desk.senior):
        approvals.approve(approver, Proposal.objects.get(pk=asked.json()["request"]))
    assert ScheduleVersion.objects.filter(schedule="waiver").exists()
    public = everything_public(client)
    assert "UST_0_1" in public and "for some accounts" in public and "$250,000.00" in public
    secrets = (
        r"alder|birch|FUND\b(?!s)|private reason|analyst|unpublished|"
        r"7731|86,?421,?357|5,?555,?555|6\.283|9,?191,?919|27\.?18\b|2026-03-07"
    )
    assert not re.findall(
        f"{secrets}|daily volatility|floor.rate|spread.rate|volume|buckets", public.replace("funds", ""), re.IGNORECASE
    )


def test_markup_in_a_notice_stays_text_in_the_page_the_pdf_the_feed_and_the_email(desk, client, mailoutbox):
    desk.open_book()
    notice = publish(
        desk, subject=MARKUP, body=f"{MARKUP}\n\n- **Bold** [link](javascript:alert(1)) ![x](http://example.com/x.png)"
    )
    desk.work()
    page = client.get(notice.get_absolute_url())
    assert text_of(page).count(MARKUP) >= 3 and "<strong>Bold</strong>" in page.text
    assert not re.search("<script|<img|<b>|<font|href=.javascript", page.text)
    assert pdf_text(client.get(f"/notices/{notice.reference}.pdf").content).count(MARKUP) == 3
    summary = ElementTree.fromstring(client.get("/notices/feed.atom").content).find(".//{*}summary").text
    assert "&lt;script&gt;" in summary and "<script" not in summary
    sent = [message for message in mailoutbox if "Important Notice GSD" in message.subject]
    assert sorted(message.to[0] for message in sent) == ["margin@alder.example", "margin@birch.example"]
    assert (
        MARKUP in sent[0].body
        and sent[0].content_subtype == "plain"
        and sent[0].attachments[0][0] == "GSD-2026-001.pdf"
    )


def test_numbers_have_no_gaps_by_division_and_year(desk):
    publish(desk)
    rejected = notices.propose(desk.analyst, notices.wording("GSD", "general", "No", "No", None), "Why.")
    approvals.reject(desk.approver, approvals.submit(desk.analyst, rejected), "No.")
    publish(desk, "NSCC")
    desk.at("2026-12-31 23:30")
    publish(desk)
    desk.at("2027-01-01 00:30")
    publish(desk)
    assert [n.reference for n in Notice.objects.order_by("id")] == [
        "GSD-2026-001",
        "NSCC-2026-001",
        "GSD-2026-002",
        "GSD-2027-001",
    ]


def test_a_draft_notice_can_be_edited_until_it_is_submitted(desk):
    propose(desk, "GSD", "intraday_mtm", dollar_threshold=2_000_000, as_draft=1)
    proposal, browser = Proposal.objects.get(), desk.browser(desk.analyst)
    browser.post(staff_url("edit_notice", proposal.pk), {"subject": "A higher threshold", "body": "In *our* words."})
    browser.post(url_of(proposal, "submit"))
    with pytest.raises(Conflict):
        approvals.revise(desk.analyst, proposal, "Why.", {})
    approvals.approve(desk.approver, proposal)
    notice = Notice.objects.get()
    assert (notice.body, notice.changes) == (
        "In *our* words.",
        [["Dollar threshold", "$1,000,000.00", "$2,000,000.00"]],
    )


def test_a_volatile_markets_notice_cannot_be_edited_to_name_its_account(desk):
    desk.open_book()
    propose(desk, "GSD", "volatile_market", accounts="ALDER-D", as_draft=1)
    proposal, browser = Proposal.objects.get(), desk.browser(desk.analyst)
    browser.post(staff_url("edit_notice", proposal.pk), {"subject": "Volatile", "body": "For alder-d."})
    assert "may name no account" in text_of(browser.post(url_of(proposal, "submit")))


def test_a_correction_is_a_new_notice_and_the_two_link(desk, client):
    first = publish(desk)
    desk.browser(desk.analyst).post(
        url_of(first, "correct"), {"subject": "Correction", "body": "Sunday.", "rationale": "Wrong day."}
    )
    approvals.approve(desk.approver, approvals.submit(desk.analyst, Proposal.objects.first()))
    second = Notice.objects.first()
    assert first.get_absolute_url() in client.get(second.get_absolute_url()).text
    assert second.get_absolute_url() in client.get(first.get_absolute_url()).text


def test_the_schedules_show_what_is_in_force_announced_and_past_on_any_date(desk, client, settings):
    settings.CLEARING_HOUSE_NAME = "Sample House"
    approved(desk, "GSD", "intraday_mtm", dollar_threshold=2_000_000, effective="2026-03-10")

    def thresholds(date):
        (found,) = client.get(f"/schedules/?division=gsd&format=json&date={date}").json()["divisions"]
        assert found["clearing_house"] == "Sample House"
        lists = (found[name] for name in ("in_force", "announced", "history"))
        return [
            [(e["values"]["dollar_threshold"], e["notice"]) for e in each if e["schedule"] == "intraday_mtm"]
            for each in lists
        ]

    old, new = (1_000_000, None), (2_000_000, "GSD-2026-001")
    assert thresholds("2026-03-09") == [[old], [new], [old]]
    assert thresholds("2026-03-10") == [[new], [], [old, new]]
    assert client.get("/schedules/?date=yesterday").status_code == 400


@pytest.mark.parametrize(
    "path",
    [
        *("/schedules/", "/schedules/?format=csv", "/schedules/?format=json", "/notices/", "/notices/feed.atom"),
        *("/api/v1/public/schedules/?state=announced", "/api/v1/public/notices/"),
    ],
)
def test_a_conditional_request_is_answered_until_something_changes(desk, client, path):
    response = client.get(path)
    assert "<script" not in response.text and not response.cookies
    known = {"If-None-Match": response["ETag"]}
    desk.wait(5)
    assert client.get(path, headers=known).status_code == 304
    approved(desk, "GSD", "intraday_mtm", dollar_threshold=2_000_000)
    assert client.get(path, headers=known).status_code == 200
