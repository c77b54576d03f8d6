import shutil
from decimal import Decimal

import pytest
from django.core.files.uploadedfile import SimpleUploadedFile

from charges.runs.explain.scope import Scope
from charges.runs.models import current
from charges.runs.store.results import outcome_of
from charges.studies.what_if.single import read_trades, what_if
from margin_admin.errors import Refusal
from margin_admin.limits.allowance import Allowance
from margin_admin.pages.links import staff_url
from tests.books import CASES, calculate, shared, write_book
from tests.desk import REFERENCE, cycle, text_of
from tests.margin_admin.api.world import writes

URL = "/api/v1/what-if/"
NO_ROWS = {f"{table}-{count}_FORMS": 0 for table in ("trades", "shocks", "repos") for count in ("TOTAL", "INITIAL")}


def unchanged_everywhere():
    """Asks of every portfolio of every cycle, and gives the components that were met."""
    met = set()
    for run in current(kind="cycle"):
        for stored in outcome_of(run).tables["charges"].iter_rows(named=True):
            scope = Scope("", stored["account"], stored["participant"])
            answer = what_if(run, scope, for_staff=True)
            assert what_if(run, scope).components == answer.components
            expected = {name: (Decimal(stored[name]) / 100,) * 2 for name in answer.components}
            assert answer.components == expected, (run, stored["account"], stored["participant"])
            assert all(before == after for _, before, after in answer.elsewhere)
            met |= {name for name, (before, _) in answer.components.items() if before}
    return met


@pytest.mark.parametrize("book", [*sorted(case.name for case in CASES.iterdir()), "real-market"])
@pytest.mark.slow
def test_with_no_change_it_equals_the_run(desk, book):
    desk.deliver_book(shared("books/real-market") if book == "real-market" else CASES / book)
    desk.run()
    assert "total" in unchanged_everywhere()


def test_with_no_change_it_keeps_a_capital_premium_higher_of_and_a_special_charge(desk):
    parameters = """[[gsd.higher_of]]
        effective = 2026-03-02
        method = "always"
        [[gsd.special]]
        effective = 2026-03-02
        until = 2026-03-03
        account = "ALDER-S"
        participant = "FUND"
        amount = 777"""
    desk.open_book(parameters=parameters, members=REFERENCE["members"].replace("9000000000", "100001"))
    noon = cycle("2026-03-03 12:00", var=4_000_001)
    desk.at("2026-03-03 12:01")
    desk.deliver(**noon | {"var": noon["var"].replace("50000", "20000")})
    desk.run()
    assert unchanged_everywhere() >= {"excess_capital_premium", "higher_of", "special", "portfolio_differential"}


def with_rows(book, folder, **rows):
    shutil.copytree(book, folder, copy_function=shutil.copyfile)
    for feed, row in rows.items():
        with (folder / f"{feed}.csv").open("a") as file:
            file.write(f"{row}\n")
    return calculate(folder)


def after(answer, key="components"):
    return {each["name"]: float(each["after"]) for each in answer[key]}


def test_a_trade_moves_consolidated_mla_at_the_other_sponsor_as_calculate_does(desk, tmp_path):
    desk.deliver_book(CASES / "mla")
    desk.run()
    for run in current():  # one under each method
        asked = {"account": "BIRCH-S", "participant": "X", "trades": [{"security": "NOTE9Y", "quantity": 9e9}]}
        answer = desk.api(desk.viewer).post(URL, asked | {"run": run.pk}).json()
        changed = with_rows(CASES / "mla", tmp_path / str(run.pk), positions=f"{run.date},BIRCH-S,X,NOTE9Y,9e9,100")
        mla = changed.of("mla", str(run.date))
        assert (after(answer)["mla"], after(answer, "mla_elsewhere")) == (
            mla["BIRCH-S/X"],
            {"ALDER-S": mla["ALDER-S/X"]},
        )
        assert answer["mla_elsewhere"][0]["before"] != answer["mla_elsewhere"][0]["after"]


@pytest.mark.slow
def test_trades_in_a_real_book_equal_calculate_on_the_changed_book(desk, tmp_path):
    desk.deliver_book(book := shared("books/real-market"))
    desk.run()
    changed = with_rows(
        book,
        tmp_path / "changed",
        positions="2026-03-24,ALDER-S,FUND1,912828V98,9000000000,99\n2026-03-24,ALDER-E,,SPY,-900000,1",
        repos="2026-03-24,ALDER-S,FUND1,special,2000000000,2026-06-01",
    )
    bonds = {
        "participant": "FUND1",
        "trades": [{"security": "912828v98", "quantity": 9e9, "contract_price": 99}],
        "repos": [{"collateral": "special", "start_amount": 2e9, "end_date": "2026-06-01"}],
    }
    shares = {"participant": "", "trades": [{"security": "SPY", "quantity": -900_000, "contract_price": 1}]}
    for account, asked in (("ALDER-S", bonds), ("ALDER-E", shares)):
        answer = desk.api(desk.viewer).post(URL, asked | {"account": account}).json()
        key = ("2026-03-24", account, asked["participant"])
        assert after(answer) == {name: float(changed.charges.get((*key, name), 0)) for name in after(answer)}
        assert answer["components"][-1]["before"] != answer["components"][-1]["after"]


def test_form_file_and_api_agree_and_store_nothing(desk, tmp_path):
    desk.open_book()
    expected = calculate(write_book(tmp_path / "book", **REFERENCE | cycle("2026-03-02", par=25e9))).of("total")[
        "ALDER-D"
    ]
    api, browser, files = desk.api(desk.alder), desk.browser(desk.alder), set(tmp_path.rglob("*"))
    typed = {"trades-TOTAL_FORMS": 1, "trades-0-security": "note", "trades-0-quantity": "24,900,000,000"}
    account = {"account": "ALDER-D"}

    def file():
        return SimpleUploadedFile("trades.csv", b'CUSIP,Par,Replace\nNOTE,"25,000,000,000",yes\n')

    with writes() as written:
        answers = [
            api.post(URL, account | {"trades": [{"security": "NOTE", "quantity": 25e9, "replace": True}]}),
            api.post(URL, account | {"file": file()}, format="multipart"),
        ]
        pages = [browser.post("/portal/what-if/", NO_ROWS | account | each) for each in (typed, {"upload": file()})]
    assert [after(answer.json())["total"] for answer in answers] == [expected] * 2
    assert all(f"Total after ${expected:,.0f}" in text_of(page) for page in pages)
    assert not written and set(tmp_path.rglob("*")) == files


def test_what_cannot_be_asked_is_refused_in_words(called):
    check, api = current().first(), called.api(called.viewer)
    repo = {"collateral": "generic", "start_amount": 1, "end_date": "2026-03-02"}
    for asked, words in [
        ({"trades": [{"security": "NOPE", "quantity": 1}]}, "Security NOPE is unknown."),
        ({"trades": [{"security": "NOTE", "quantity": 1e15, "contract_price": 1e9}]}, "too large"),
        ({"repos": [repo]}, "A repo must end after 2026-03-02"),
        ({"participant": "FUND"}, "is not an omnibus account"),
        ({"account": "ALDER-S"}, "none is named"),
        ({"run": check.pk}, "is not a cycle"),
    ]:
        response = api.post(URL, {"account": "ALDER-D"} | asked)
        assert response.status_code == 400 and words in response.json()["detail"]
    page = called.browser(called.viewer).post(staff_url("what_if"), NO_ROWS | {"account": "NOBODY"})
    assert "There is no account NOBODY" in text_of(page)


@pytest.mark.parametrize(
    ("header", "cell", "words"),
    [
        ("Short Qty", "300", "may hold quantities"),
        ("Side", "Sell", "marked short or sell"),
        ("Currency", "EUR", "taken as dollars"),
        ("Status", "Cancelled", "is marked"),
        ("Multiplier", "1000", "would change"),
        ("Exchange", "London", "not a US exchange"),
    ],
)
def test_a_column_that_changes_a_files_trades_is_refused(header, cell, words):
    with pytest.raises(Refusal, match=words):
        read_trades(f"security,quantity,{header}\nNOTE,5,{cell}\n".encode(), "trades.csv", Allowance())


def test_what_was_ignored_in_a_file_is_noted(desk):
    desk.open_book()
    file = SimpleUploadedFile("trades.csv", b"security,quantity,desk\nNOTE,5,rates\n")
    answer = desk.api(desk.alder).post(URL, {"account": "ALDER-D", "file": file}, format="multipart").json()
    assert "trades.csv: ignored the column desk" in answer["notes"][-1]


def test_the_haircut_in_the_members_other_account_counts_towards_its_premium(desk):
    desk.deliver(
        "edition = 2027",
        members="member,name,kind,capital\nALDER,Sample Dealer Alder,direct,1000000",
        accounts="account,member,division,type\nALDER-E,ALDER,NSCC,cns\nALDER-O,ALDER,NSCC,balance_order",
        securities="security,type,illiquid\nTHIN,equity,yes",
        prices="as_of,security,price\n2026-03-02,THIN,10",
        positions="""as_of,account,security,quantity,contract_price
            2026-03-02,ALDER-E,THIN,900000,10
            2026-03-02,ALDER-O,THIN,700000,10""",
    )
    desk.run()
    assert {"haircut", "excess_capital_premium"} <= unchanged_everywhere()

    desk.at("2026-03-03 18:00")
    desk.deliver(positions="as_of,account,security,quantity,contract_price\n2026-03-03,ALDER-E,THIN,9,10")
    desk.run()
    too_large = {"account": "ALDER-E", "trades": [{"security": "THIN", "quantity": 1e15}]}
    assert "too large" in desk.api(desk.viewer).post(URL, too_large).json()["detail"]  # with no haircut to go on


def test_a_member_is_told_that_a_share_does_not_belong_in_a_gsd_account(desk):
    desk.deliver(securities="security,type\nSHARE,equity")
    desk.open_book()
    trades = [{"security": "SHARE", "quantity": 5}]
    for url, field in ((URL, "trades"), (f"{URL}batch/", "candidates")):
        response = desk.api(desk.alder).post(url, {"account": "ALDER-D", field: trades})
        assert "SHARE is of the type equity, which GSD does not margin" in response.json()["detail"]


def test_an_answer_says_why_the_next_cycle_will_differ(desk):
    desk.open_book()
    asked = {"account": "ALDER-D", "trades": [{"security": "NOTE", "quantity": 5}]}
    assert "differential" in desk.api(desk.alder).post(URL, asked).json()["assumes"]
    form = NO_ROWS | {"account": "ALDER-D", "trades-TOTAL_FORMS": 1, "trades-0-security": "NOTE"}
    page = desk.browser(desk.alder).post("/portal/what-if/", form | {"trades-0-quantity": "1m"})
    assert "The next cycle will differ" in text_of(page)
