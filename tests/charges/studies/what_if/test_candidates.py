import datetime as dt
import io
import random
from dataclasses import replace

import pytest
import xlsxwriter
from django.core.files.uploadedfile import SimpleUploadedFile

from charges.engine import catalogue
from charges.engine.charge import Reads
from charges.runs.models import current
from charges.runs.store.manifest import read_manifest
from charges.runs.store.results import outcome_of
from charges.studies.what_if import candidates
from margin_admin.pages.links import staff_url
from tests.books import CASES, shared, write_book
from tests.charges.engine.awkward import awkward_book, awkward_waivers
from tests.charges.engine.test_second_route import WIDER
from tests.charges.studies.what_if.test_single import NO_ROWS
from tests.desk import REFERENCE, cycle, text_of
from tests.margin_admin.api.world import writes
from tests.parameters.waivers import store_waivers

ONE, BATCH = "/api/v1/what-if/", "/api/v1/what-if/batch/"


def candidates_for(run, count, seed=0):
    """Trades that open, add to, close and replace positions; and repos."""
    chance = random.Random(seed)
    book = read_manifest(run.manifest).book(whole=True)
    rows = book.snapshot("positions", run.division, run.as_of).drop_nulls("security").to_dicts()
    portfolios = outcome_of(run).tables["charges"].select("account", "participant").to_dicts()
    for _ in range(count):
        held, portfolio = chance.choice(rows), chance.choice(portfolios)
        if (own := {key: held[key] for key in portfolio}) in portfolios and chance.random() < 0.6:
            portfolio = own
        trade = {"security": held["security"], "quantity": held["quantity"] * chance.choice([-1, -1, 0, 0.37, 40])}
        trade |= chance.choice([{}, {}, {"replace": True}, {"contract_price": 97.125}])
        if run.division == "GSD" and chance.random() < 0.15:
            trade = {"collateral": "generic", "start_amount": 7e8, "end_date": str(run.date + dt.timedelta(days=9))}
        yield portfolio | trade


def agree(desk, run, candidates):
    """Gives the components that any of them changed."""
    api, changed = desk.api(desk.viewer), set()
    singles = []
    for each in candidates:
        trade = {key: value for key, value in each.items() if key not in ("account", "participant")}
        asked = {"account": each["account"], "participant": each["participant"], "run": run.pk}
        singles.append(api.post(ONE, asked | {"trades" if "security" in each else "repos": [trade]}))
    sound = [each for each, single in zip(candidates, singles, strict=True) if single.status_code == 200]
    assert len(sound) > len(candidates) / 2
    batch = api.post(BATCH, {"run": run.pk, "candidates": sound})
    assert batch.status_code == 200, batch.json()
    answers = [single.json() for single in singles if single.status_code == 200]
    for each, cost, single in zip(sound, batch.json()["results"], answers, strict=True):
        expected = [row for row in single["components"] if row["before"] != row["after"] or row["name"] == "total"]
        assert cost["components"] == expected, each
        assert (cost["mla_elsewhere"], cost["notes"]) == (single["mla_elsewhere"], single["notes"]), each
        changed |= {row["name"] for row in expected if row["before"] != row["after"]}
    return changed


@pytest.mark.slow
@pytest.mark.parametrize(
    ("division", "more", "moved"),
    [
        ("GSD", "", {"market_var", "repo_interest_volatility", "excess_capital_premium", "mla", "waived"}),
        ("MBSD", "", {"market_var"}),
        ("NSCC", WIDER, {"market_var", "gap_risk", "excess_capital_premium", "mark_to_market", "waived"}),
    ],
    ids=["GSD", "MBSD", "NSCC"],
)
def test_each_answer_is_the_single_what_ifs_on_an_awkward_book(
    desk, tmp_path, monkeypatch, settings, division, more, moved
):
    settings.API_RATE = "1000000/min"
    monkeypatch.setattr(candidates, "_MOST_ROWS", 500)  # so that it takes several passes
    feeds = awkward_book(1, [division], days=3)
    desk.deliver_book(write_book(tmp_path / "book", **feeds | {"parameters": feeds["parameters"] + more}))
    store_waivers(awkward_waivers(1, division, feeds))
    desk.run()
    changed = set()
    for run in current(kind="cycle")[:2]:
        changed |= agree(desk, run, list(candidates_for(run, 40)))
    assert changed >= moved


@pytest.mark.slow
def test_each_answer_is_the_single_what_ifs_on_a_real_book(desk):
    desk.deliver_book(shared("books/real-market"))
    desk.run()
    for run in current():
        assert "total" in agree(desk, run, list(candidates_for(run, 12)))


def test_one_trade_is_not_consolidated_with_another(desk):
    desk.deliver_book(CASES / "mla")
    desk.run()
    trades = [
        {"account": account, "participant": "X", "security": "NOTE9Y", "quantity": quantity}
        for account, quantity in (("BIRCH-S", 9e9), ("ALDER-S", 9e9), ("BIRCH-S", -2e9))
    ]
    for run in current():  # one under each method
        assert "mla" in agree(desk, run, trades)


def test_a_member_over_its_capital_shares_the_premium_as_in_a_single_what_if(desk):
    desk.open_book(members=REFERENCE["members"].replace("9000000000", "100001"))
    repo = {"participant": "", "collateral": "generic", "start_amount": 7e9, "end_date": "2026-06-01"}
    trades = [repo | {"account": "ALDER-D"}, repo | {"account": "ALDER-S", "participant": "FUND"}]
    assert "excess_capital_premium" in agree(desk, current().get(), trades)


def test_a_charge_that_does_not_say_what_it_reads_is_tried_one_trade_at_a_time(desk, monkeypatch):
    desk.open_book()
    unsaid = tuple(replace(charge, reads=Reads.ANYTHING) for charge in catalogue._CHARGES["cycle"])
    monkeypatch.setitem(catalogue._CHARGES, "cycle", unsaid)
    monkeypatch.setattr(candidates, "Copies", None)
    trade = {"account": "ALDER-D", "participant": "", "security": "NOTE", "quantity": 25e9}
    assert "mla" in agree(desk, current().get(), [trade])


FILE = """Trade ID,Account,Participant,CUSIP,Par,collateral,start_amount,end_date
T1,,,NOTE,"24,900,000,000",,,
T2,ALDER-S,FUND,note,-1000000,,,
T3,,,,,generic,500000000,2026-06-01
"""


def upload(text=FILE):
    return SimpleUploadedFile("candidates.csv", text.encode())


def test_file_page_and_download_agree_and_store_nothing(desk):
    desk.open_book()
    api, browser = desk.api(desk.alder), desk.browser(desk.alder)
    with writes() as written:
        costs = api.post(BATCH, {"account": "alder-d", "file": upload()}, format="multipart").json()["results"]
        page, download = (
            browser.post(f"/portal/what-if/{query}", NO_ROWS | {"account": "ALDER-D", "candidates": upload()})
            for query in ("", "?export=csv")
        )
    assert all("governance_audit" in statement for statement in written)  # the download is on record
    assert [(cost["row"], cost["reference"], cost["account"], cost["participant"]) for cost in costs] == [
        (2, "T1", "ALDER-D", ""),
        (3, "T2", "ALDER-S", "FUND"),
        (4, "T3", "ALDER-D", ""),
    ]
    assert costs[1]["mla_elsewhere"] == []  # that is another sponsor's
    assert f"Buy 24,900,000,000 NOTE ${float(costs[0]['before']):,.2f}" in text_of(page)
    lines = download.content.decode().splitlines()[1:]
    assert all(cost["change"].removesuffix(".00") in line for cost, line in zip(costs, lines, strict=True))


@pytest.mark.parametrize("field", ["candidates", "upload"])
def test_a_download_asks_for_the_file_that_the_browser_has_forgotten(desk, field):
    desk.open_book()
    browser = desk.browser(desk.viewer)
    url = staff_url("what_if")
    form = NO_ROWS | {"account": "ALDER-D"}
    trades = "security,quantity\nNOTE,5000000\n"
    answer = browser.post(url, form | {field: upload(trades)})
    assert 'formaction="?export=csv&amp;from_file=1"' in answer.text

    download = f"{url}?export=csv&from_file=1"
    refused = browser.post(download, form)
    assert "Choose the file again" in text_of(refused)
    assert ' action="?"' in refused.text
    assert "Choose the file again" in text_of(browser.post(download, NO_ROWS))  # its rows may name their accounts
    assert browser.post(download, form | {field: upload(trades)})["Content-Type"].startswith("text/csv")


@pytest.mark.slow
def test_trades_that_cannot_be_margined_are_named_for_every_division(desk):
    desk.deliver_book(shared("books/real-market"))
    desk.run()
    held = {}
    for division in ("GSD", "NSCC"):
        run = current(division=division)[0]
        positions = read_manifest(run.manifest).book(whole=True).snapshot("positions", division, run.as_of)
        held[division] = positions.select("account", "participant", "security", "quantity").row(0, named=True)
    swapped = [
        held["GSD"] | {"security": held["NSCC"]["security"]},
        held["NSCC"] | {"security": held["GSD"]["security"]},
    ]
    refused = desk.api(desk.viewer).post(BATCH, {"candidates": swapped})
    assert refused.status_code == 400
    assert all(each["security"] in refused.text for each in swapped)


def test_every_wrong_row_is_named_at_once(desk):
    desk.open_book()
    rows = """account,participant,security,quantity,collateral,start_amount,end_date
        ALDER-D,,NOTE,1,,,
        BIRCH-S,FUND,NOTE,1,,,
        ,,NOTE,1,,,
        ALDER-S,,NOTE,1,,,
        ALDER-D,,NOPE,1,,,
        ALDER-D,,NOPE,2,,,
        ALDER-D,,NOTE,,,,
        ALDER-D,,,,generic,5,2026-03-02
    """.replace(" ", "")
    response = desk.api(desk.alder).post(BATCH, {"file": upload(rows)}, format="multipart")
    assert response.status_code == 400
    assert [(fault["row"], fault["count"], fault["problem"][:28]) for fault in response.json()["errors"]] == [
        (3, 1, "There is no account BIRCH-S "),
        (4, 1, "The account is missing. Give"),
        (5, 1, "Account ALDER-S holds one po"),
        (6, 2, "Security NOPE is unknown."),
        (8, 1, "Give a security and a quanti"),
        (9, 1, "A repo must end after 2026-0"),
    ]


@pytest.mark.parametrize(("url", "field"), [(BATCH, "candidates"), (ONE, "upload")])
def test_a_sale_with_no_sign_is_refused(desk, url, field):
    desk.open_book()
    text = "security,side,quantity\nNOTE,Sell,5000000\nNOTE,Buy,5000000\n"
    response = desk.api(desk.alder).post(url, {"account": "ALDER-D", "file": upload(text)}, format="multipart")
    page = desk.browser(desk.viewer).post(staff_url("what_if"), NO_ROWS | {"account": "ALDER-D", field: upload(text)})
    assert "on a row marked short or sell" in response.json()["detail"]
    assert "on a row marked short or sell" in text_of(page)


@pytest.mark.parametrize("url", [ONE, BATCH])
def test_an_unclear_decimal_mark_has_a_remedy_that_needs_no_option(desk, url):
    desk.open_book()
    asked = {"account": "ALDER-D", "file": upload("security;quantity\nNOTE;1.250\n")}
    detail = desk.api(desk.alder).post(url, asked, format="multipart").json()["detail"]
    assert "Write it with no thousands separator" in detail
    assert "--decimal" not in detail


@pytest.mark.parametrize(("url", "field"), [(ONE, "trades"), (BATCH, "candidates")])
def test_true_is_not_a_quantity(desk, url, field):
    desk.open_book()
    response = desk.api(desk.viewer).post(url, {"account": "ALDER-D", field: [{"security": "NOTE", "quantity": True}]})
    assert response.status_code == 400
    assert "A valid number is required" in response.json()["detail"]


def test_a_trade_that_the_engine_refuses_is_named_but_a_member_is_not_told_why(desk):
    desk.open_book()
    desk.deliver(securities="security,type,duration\nODD,treasury,5", prices="as_of,security,price\n2026-03-02,ODD,10")
    desk.at("2026-03-03 18:00")
    desk.deliver(**cycle("2026-03-03"))
    desk.run()
    asked = {"account": "ALDER-D", "candidates": [{"security": name, "quantity": 5} for name in ("NOTE", "ODD")]}
    (staff,), (member,) = (desk.api(user).post(BATCH, asked).json()["errors"] for user in (desk.viewer, desk.alder))
    assert (staff["row"], member["row"], member["count"]) == (2, 2, 1)
    assert "in no asset group" in staff["problem"]
    assert "The clearing house can tell you why" in member["problem"]


def test_a_trade_too_large_for_the_engine_is_found_among_the_rest(desk):
    desk.open_book()
    trades = [{"security": "NOTE", "quantity": 5}] * 6
    trades.insert(4, {"security": "NOTE", "quantity": 1e15, "contract_price": 1e9})
    (fault,) = desk.api(desk.viewer).post(BATCH, {"account": "ALDER-D", "candidates": trades}).json()["errors"]
    assert (fault["row"], fault["problem"][:21]) == (5, "A figure is too large")


def test_a_second_sheet_is_noted_and_a_repo_cannot_replace(desk):
    desk.open_book()
    api, content = desk.api(desk.alder), io.BytesIO()
    with xlsxwriter.Workbook(content) as workbook:
        for name in ("Monday", "Tuesday"):
            sheet = workbook.add_worksheet(name)
            sheet.write_row(0, 0, ["security", "quantity"])
            sheet.write_row(1, 0, ["NOTE", 5])
    file = SimpleUploadedFile("trades.xlsx", content.getvalue())
    answer = api.post(BATCH, {"account": "ALDER-D", "file": file}, format="multipart").json()
    assert answer["notes"] == ["trades.xlsx: only its first sheet was read, and not Tuesday."]
    repo = {"collateral": "generic", "start_amount": 5, "end_date": "2026-06-01", "replace": True}
    assert "always added" in api.post(BATCH, {"account": "ALDER-D", "candidates": [repo]}).json()["detail"]
