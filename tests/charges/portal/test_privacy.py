"""What a sponsor must never see, sought in everything that it can reach."""

import html
import io
import re
import zipfile
from decimal import Decimal
from urllib.parse import urljoin

import pytest
from pypdf import PdfReader

from charges.calls.lifecycle import release
from charges.calls.relief import waivers
from charges.runs.explain.workings import Portfolio
from charges.runs.models import Charge, current
from margin_admin.governance import approvals
from tests.books import shared
from tests.desk import cycle, text_of
from tests.margin_admin.api.world import FINDING
from tests.test_routes import ROUTES

# Values that appear nowhere by chance.
PARAMETERS = """[[gsd.mla]]
    effective = 2026-03-02
    directional_coefficient = 2.71828
    basis_coefficient = 0.31415
    proportion = 0.86753
    [[gsd.backtesting]]
    effective = 2026-03-02
    coverage_target = 0.9731
    [[gsd.portfolio_differential]]
    effective = 2026-03-02
    multiplier = 1.61803
    [[gsd.repo]]
    effective = 2026-03-02
    [[gsd.repo.buckets]]
    collateral = "generic"
    from_days = 0
    to_days = 6392
    long_bps = 43.719
    short_bps = 0
    spread_bps = 0"""
CONFIDENTIAL = ("2.718", "0.314", "0.867", "97.31", "0.9731", "1.618", "6391", "6392", "43.71")
ELSEWHERE = ("BIRCH", "Birch", "BOND", "7654321", "432109")


def readable(response):
    if response.content.startswith(b"%PDF"):
        return " ".join(page.extract_text() for page in PdfReader(io.BytesIO(response.content)).pages)
    if response.content.startswith(b"PK"):
        book = zipfile.ZipFile(io.BytesIO(response.content))
        return " ".join(book.read(name).decode() for name in book.namelist() if "sheet" in name or "Strings" in name)
    return re.sub(r'name="csrfmiddlewaretoken" value="\w+"', "", response.content.decode())


def everything_seen(desk, user, *starts):
    """By address: every page and download that the portal links to, and every answer of the API."""
    browser, api, seen = desk.browser(user), desk.api(user), {}
    waiting = ["/portal/", "/portal/statement/?date=2026-03-03", *starts]
    while waiting:
        if (address := waiting.pop()) not in seen:
            response = browser.get(address)
            assert response.status_code == 200 or address in starts, address
            seen[address] = readable(response)
            links = [urljoin(address, html.unescape(link)) for link in re.findall(r'href="([^"]*)"', seen[address])]
            # A page's workbook has all that its CSV has.
            waiting += [link for link in links if link.startswith("/portal/") and "export=csv" not in link]
    lists = [route.address for route in ROUTES if route.name.endswith("-list") and route.get != "-"]
    for address in (*lists, *(f"/api/v1/charges/{key}/" for key in Charge.objects.values_list("pk", flat=True))):
        seen[address] = readable(api.get(address))
    return seen


def where(seen, *secrets):
    return {
        (secret, address) for address, text in seen.items() for secret in secrets if secret in text.replace(",", "")
    }


@pytest.mark.slow
def test_a_sponsor_sees_nothing_of_another_nor_what_is_confidential(desk):
    repos = "as_of,account,participant,collateral,start_amount,end_date\n2026-03-02,ALDER-S,FUND,generic,1e6,2026-04-01"
    desk.open_book(parameters=PARAMETERS, repos=repos)
    desk.move("2026-03-03 09:15", 98)
    relief = waivers.request_relief(desk.analyst, desk.call, "trade_error", FINDING, Decimal(500_000))
    approvals.approve(desk.approver, relief.proposal, FINDING)
    seen = everything_seen(desk, desk.alder)
    trade = {"account": "ALDER-S", "participant": "FUND", "trades": [{"security": "NOTE", "quantity": 9e9}]}
    seen["what-if"] = readable(desk.api(desk.alder).post("/api/v1/what-if/", trade))
    assert not where(seen, *CONFIDENTIAL, *ELSEWHERE, "booked twice", "trade_error")
    assert (
        where(seen, "[Directional coefficient]")
        and where(seen, "500000.00")
        and '"mla_elsewhere":[]' in seen["what-if"]
    )

    # The same search does find them in what staff see.
    staff = Portfolio(current(kind="cycle").get(), "ALDER-S", "FUND", for_staff=True)
    shown = {name: f"{staff.formula(name)} {staff.method(name)}" for name in staff.components}
    shown["repo"] = str(staff.tables("repo_interest_volatility")[0][1].rows())
    shown["what-if"] = readable(desk.api(desk.viewer).post("/api/v1/what-if/", trade))
    found = {secret for secret, _ in where(shown, *CONFIDENTIAL, *ELSEWHERE)}
    assert found == {*CONFIDENTIAL, "BIRCH"} - {"0.9731", "6392"}


def test_neither_a_call_in_review_nor_its_charge_is_seen_until_it_is_released(desk):
    desk.open_book()
    check = desk.move("2026-03-03 09:15", 97.654322)
    browser, api = desk.browser(desk.alder), desk.api(desk.alder)
    charge = check.charges.get(component="intraday_mtm")
    pages = (
        *("calls/", "statement/?date=2026-03-03", "statement/?date=2026-03-03&export=pdf", "", f"runs/{check.pk}/"),
        *(f"runs/{run.pk}/?account=ALDER-D" for run in current()),
    )

    def showing():
        seen = {page: readable(browser.get(f"/portal/{page}")) for page in pages}
        answers = ("calls/", f"calls/{desk.call.pk}/", "charges/", f"charges/{charge.pk}/")
        seen |= {f"api {each}": readable(api.get(f"/api/v1/{each}")) for each in answers}
        return [bool(where({address: text}, "2345678.00")) for address, text in seen.items()]

    assert not any(showing())
    release.release(desk.analyst, desk.call)
    assert all(showing())


def test_one_portfolios_call_does_not_reveal_anothers_in_the_same_check(desk):
    feeds = cycle("2026-03-02")
    desk.open_book(positions=feeds["positions"].replace("NOTE,1000000,", "NOTE,61728350,"))
    check = desk.move("2026-03-03 09:15", 98)
    release.release(desk.analyst, check.calls.get(account="ALDER-D"))
    browser = desk.browser(desk.alder)
    assert check.calls.get(account="ALDER-S").called == 1_234_567
    seen = text_of(browser.get(f"/portal/runs/{check.pk}/"))
    assert "$2,000,000.00" in seen and "ALDER-S" not in seen and "234,567" not in seen
    assert browser.get(f"/portal/runs/{check.pk}/?account=ALDER-S&participant=FUND").status_code == 404


def test_a_refusal_tells_a_member_no_parameter_and_no_other_members_account(desk):
    desk.open_book(parameters=PARAMETERS)
    api = desk.api(desk.alder)
    repo = {"collateral": "special", "start_amount": 1, "end_date": "2026-04-01"}
    in_no_bucket = {"account": "ALDER-D", "repos": [repo]}
    assert "bucket" in desk.api(desk.viewer).post("/api/v1/what-if/", in_no_bucket).json()["detail"]
    assert "cannot be computed" in api.post("/api/v1/what-if/", in_no_bucket).json()["detail"]
    theirs, nobodys = (api.post("/api/v1/what-if/", {"account": code}) for code in ("BIRCH-S", "NOBODY"))
    assert (theirs.status_code, theirs.json()) == (404, nobodys.json())


@pytest.mark.slow
def test_the_models_window_and_confidence_stay_out_of_a_members_workings(desk):
    desk.deliver_book(shared("books/real-market"))
    desk.run()
    for division, account, name in (("GSD", "ALDER-D", "simulated_var"), ("NSCC", "ALDER-E", "parametric_var")):
        run = current(division=division).get()
        staff, member = (Portfolio(run, account, "", for_staff) for for_staff in (True, False))
        assert not re.search(r"\d", member.formula(name)[1].partition("max(")[0])
        assert max(rows.height for w, rows in staff.tables(name) if w.name.endswith("_losses")) > 200
        assert max(rows.height for w, rows in member.tables(name) if w.name.endswith("_losses")) == 10
