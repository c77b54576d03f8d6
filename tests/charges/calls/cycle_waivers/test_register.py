import datetime as dt

import pytest

from charges.calls.models import Call
from charges.calls.pages.member_context import members_table
from charges.calls.relief import register, waivers
from charges.runs.models import current
from margin_admin.errors import Forbidden
from margin_admin.pages.links import list_url, record_url, staff_url, url_of
from parameters.models import Notice
from tests.charges.calls.cycle_waivers.morning import FINDING, PREMIUM, ask, close, waive
from tests.desk import text_of


def dollars():
    return [entry.dollars for entry in register.entries().order_by("id")]


@pytest.mark.slow
def test_the_register_has_what_the_runs_waived_and_gives_each_dollar_to_one_waiver(wild):
    waive(wild, 0.5)
    assert dollars() == [3_625_000]
    waive(wild, 0.8, accounts=["ALDER-N"])
    assert dollars() == [625_000, 4_800_000]
    assert current().get().totals["waived"] == -542_500_000
    assert [entry.dollars for entry in register.for_member("BIRCH")] == [625_000]
    past_relief = [row[-2:] for row in members_table(list(Call.objects.order_by("account"))).rows]
    assert past_relief == [[1, 4_800_000], [1, 625_000]]
    page = text_of(wild.browser(wild.viewer).get(url_of(register.entries().order_by("pk").first())))
    assert "Other waivers of this charge" in page and "80% ALDER-N On 2026-03-03" in page


@pytest.mark.slow
def test_its_amount_is_the_most_in_one_cycle_and_follows_a_correction(wild):
    relief = waive(wild, until=dt.date(2026, 3, 4))
    wild.at("2026-03-03 19:00")
    wild.deliver(**close("2026-03-03"))
    wild.run()
    assert dollars() == [5_800_000]
    wild.deliver(var="as_of,account,participant,var\n2026-03-03,ALDER-N,,5990000\n2026-03-03,BIRCH-N,,4990000")
    wild.work()
    assert dollars() == [7_400_000]
    by_cycle = wild.api(wild.viewer).get(f"/api/v1/waivers/{relief.pk}/cycles/").json()["results"]
    assert [(row["as_of"], row["amount"]) for row in by_cycle] == [
        ("2026-03-02", "5800000.00"),
        ("2026-03-03", "7400000.00"),
    ]
    page = text_of(wild.browser(wild.viewer).get(url_of(relief)))
    assert "2 $5,800,000.00" in page and "ALDER-N $6,400,000.00" in page and "NSCC-2026-001" in page


def test_it_is_found_by_any_of_its_days_and_by_its_members(wild):
    waive(wild, accounts=["ALDER-N"], until=dt.date(2026, 3, 10))
    browser = wild.browser(wild.viewer)

    def is_found(url):
        return "80% of the Excess Capital Premium, for ALDER-N $4,800,000.00" in text_of(browser.get(url))

    assert is_found(staff_url("register", **{"from": "2026-03-05", "to": "2026-03-06"}))
    assert not is_found(staff_url("register", **{"from": "2026-03-11", "to": "2026-03-12"}))
    assert is_found(list_url("calls_relief", member="ALDER", kind="cycle"))
    assert not is_found(list_url("calls_relief", member="BIRCH"))
    assert not is_found(list_url("calls_relief", kind="call"))
    assert "1 in the past year $4,800,000.00" in text_of(browser.get(record_url("members_member", "ALDER")))
    exported = browser.get(list_url("calls_relief", export="csv")).getvalue().decode()
    assert FINDING in exported and "4800000.00" in exported and PREMIUM in exported


def test_one_that_has_yet_to_begin_is_in_todays_register(wild):
    ask(wild, effective=dt.date(2026, 3, 9))
    assert "for all NSCC accounts" in text_of(wild.browser(wild.viewer).get(staff_url("register")))


def test_a_third_person_reviews_it_the_next_month(wild):
    relief = waive(wild)
    assert not waivers.review_due()
    wild.at("2026-04-01 09:00")
    assert list(waivers.review_due()) == [relief]
    with pytest.raises(Forbidden):
        waivers.review(wild.senior, relief, "It was right.", "justified")
    wild.browser(wild.second_analyst).post(url_of(relief, "review"), {"outcome": "justified", "finding": "Right."})
    assert not waivers.review_due()


def test_one_for_all_is_published_without_its_finding(wild, client, mailoutbox):
    waive(wild)
    notice = Notice.objects.get()
    page = text_of(client.get(notice.get_absolute_url()))
    assert "80% of the Excess Capital Premium is waived for all NSCC accounts" in page and "due on 2026-03-03" in page
    assert FINDING not in page
    assert len([letter for letter in mailoutbox if notice.reference in letter.subject]) == 2
    assert "All at NSCC On 2026-03-03 NSCC-2026-001" in text_of(wild.browser(wild.birch).get("/portal/"))


@pytest.mark.slow
def test_one_for_a_named_account_leaves_no_trace_for_the_public_or_another_member(wild, client, mailoutbox):
    ask(wild, 0.9)
    mailoutbox.clear()
    waive(wild, accounts=["ALDER-N"])
    run = current().get().pk
    public = ["/schedules/", "/schedules/?format=json", "/schedules/?format=csv", "/notices/", "/notices/feed.atom"]
    figures = f"/portal/runs/{run}/?account=BIRCH-N"
    pages = ["/portal/", "/portal/statement/?date=2026-03-02", figures, f"{figures}&component={PREMIUM}"]
    pages += [f"{figures}&component=total", f"/portal/runs/{run}/why/?account=BIRCH-N"]
    endpoints = ["schedules", "notices", "charges", "runs", f"runs/{run}", "calls"]
    birch, api = wild.browser(wild.birch), wild.api(wild.birch)
    seen = {url: client.get(url).getvalue().decode() for url in public}
    seen |= {url: text_of(birch.get(url)) for url in pages}
    seen |= {name: api.get(f"/api/v1/{name}/").content.decode() for name in endpoints}
    assert [where for where, text in seen.items() if "waive" in text.lower()] == []
    assert not [letter for letter in mailoutbox if "margin@birch.example" in letter.to and "waive" in letter.body]
    assert api.get("/api/v1/waivers/").status_code == 403
    home = text_of(wild.browser(wild.alder).get("/portal/"))
    assert "80% of the Excess Capital Premium ALDER-N" in home and "90%" not in home and FINDING not in home


def test_a_member_is_not_told_whom_else_a_waiver_names(wild):
    waive(wild, accounts=["ALDER-N", "BIRCH-N"])
    birch = wild.browser(wild.birch)
    for url in ("/portal/", f"/portal/runs/{current().get().pk}/?account=BIRCH-N&component=waived"):
        page = text_of(birch.get(url))
        assert "80%" in page and "ALDER" not in page


def test_the_api_asks_approves_and_ends(wild):
    asked = {"division": "NSCC", "component": PREMIUM, "share": 0.8, "until": "2026-03-06", "reason": "other"}
    analyst = wild.api(wild.analyst)
    refused = analyst.post("/api/v1/waivers/charge/", asked | {"finding": FINDING, "share": 80})
    assert refused.json()["errors"][0]["column"] == "share"
    made = analyst.post("/api/v1/waivers/charge/", asked | {"finding": FINDING}).json()
    assert (made["call"], made["needs_senior"], made["terms"]["notice"]) == (None, True, None)
    url = f"/api/v1/waivers/{made['id']}/"
    ending = {"reason": "Calm again.", "last_day": "2026-03-04"}
    assert analyst.post(f"{url}end/", ending).status_code == 409
    assert wild.api(wild.approver).post(f"{url}approve/").json()["status"] == "pending"
    assert wild.api(wild.senior).post(f"{url}approve/").json()["status"] == "approved"
    wild.work()
    (found,) = analyst.get("/api/v1/waivers/?kind=cycle").json()["results"]
    assert found["amount"] == "5800000.00"
    assert found["terms"] == {
        "division": "NSCC",
        "component": PREMIUM,
        "share": 0.8,
        "accounts": [],
        "effective": "2026-03-03",
        "until": "2026-03-06",
        "last_day": "2026-03-06",
        "withdrawn": False,
        "notice": "NSCC-2026-001",
    }
    assert analyst.post(f"{url}end/", ending).status_code == 202
