import datetime as dt

import pytest

from charges.desk import scheduler
from charges.feeds.checking import check
from charges.feeds.sources import Hints, Source, source_at
from charges.runs.models import Run, Suspect, current
from margin_admin.errors import Refusal
from margin_admin.pages.links import staff_url
from tests.books import shared
from tests.charges.engine.sample import MON, TUE, Sample
from tests.desk import text_of

TREASURY = 'Date,"5 YR","7 YR","10 YR","20 YR","30 YR"\n03/03/2026,-0.2,1.5,1.8,2.2,2.5\n03/02/2026,1.2,1.5,1.7,2.2,2.5'
FRED = "observation_date,DFII5,DFII10,DFII20,DFII30\n2026-03-02,1.2,1.7,.,\n2026-03-03,-0.2,1.8,2.2,2.5"
H15 = '"Time Period","RIFLGFCY10_N.B","RIFLGFCY10_XII_N.B"\n2026-03-02,4.1,1.7\n2026-03-03,4.2,1.8'
SEESAW = [1, -1] * 130


def feeds_in(name, text):
    return check([Source(name, text.encode())]).dated


@pytest.mark.parametrize("name", ["real_yields.csv", "Real Yields 2026.csv", "download.csv"])
@pytest.mark.parametrize("text", [TREASURY, FRED, H15], ids=["Treasury", "FRED", "H.15"])
def test_each_publishers_layout_is_read_whatever_its_name(name, text):
    assert feeds_in(name, text)["real_yields"].sort("date")["10 Yr"].to_list() == [1.7, 1.8]


def test_a_download_of_both_curves_gives_both():
    assert feeds_in("download.csv", H15)["yields"].sort("date")["10 Yr"].to_list() == [4.1, 4.2]


def test_a_file_for_each_series_makes_one_curve():
    files = [Source(f"DFII{years}.csv", f"DATE,DFII{years}\n2026-03-02,{years / 10}".encode()) for years in (5, 10, 30)]
    assert check(files).dated["real_yields"].rows() == [(dt.date(2026, 3, 2), 0.5, None, 1.0, None, 3.0)]


def test_two_long_files_that_disagree_throughout_are_refused():
    days = [dt.date(2020, 1, 1) + dt.timedelta(days) for days in range(1000)]
    texts = ["DATE,DFII10\n" + "".join(f"{day},{level}\n" for day in days) for level in (1.5, 1.6)]
    with pytest.raises(Refusal, match="two different values of 10 Yr"):
        check([Source(f"real_yields_{place}.csv", text.encode()) for place, text in enumerate(texts)])


def test_a_few_nominal_tenors_with_no_name_are_still_yields():
    assert list(feeds_in("download.csv", "Date,5 Yr,10 Yr,30 Yr\n2026-03-02,4,4.2,4.7")) == ["yields"]


@pytest.mark.parametrize(
    ("name", "text", "said"),
    [
        ("real_yields.csv", "Date,1 Mo,5 Yr,10 Yr\n2026-03-02,3.7,4,4.2", "These are nominal yields"),
        ("real_yields.csv", "DATE,DGS5,DGS10\n2026-03-02,4,4.2", "not daily real yields"),
        ("real_yields.csv", "Date,5 Yr,10 Yr,30 Yr\n2026-03-02,0.012,0.018,0.025", "look like fractions"),
        ("real_yields.csv", "Date,2 Yr\n2026-03-02,1.1", "none of the tenors 5 Yr to 30 Yr"),
        ("real_yields.csv", "Date,5 Yr\n2026-03-02,high", "row 2"),
        ("yields.csv", TREASURY, "Start the file's name with real_yields"),
        ("yields.csv", FRED, "DFII5 to DFII30 as real_yields"),
    ],
)
def test_the_wrong_curve_or_unit_is_refused(name, text, said):
    with pytest.raises(Refusal, match=said):
        feeds_in(name, text)


def test_freds_whole_history_is_read():
    rows = check([source_at(shared("data/real-yields-2003-2026.csv"), Hints())]).dated["real_yields"].sort("date")
    assert rows.row(0) == (dt.date(2003, 1, 2), 1.75, None, 2.43, None, None)
    assert rows["5 Yr"].min() < -1


def with_tips(desk, tmp_path, curve):
    book = Sample(tmp_path, "GSD")
    book.state("var", f'tips_curve = "{curve}"')
    book.security("LINKER", type="tips", duration=10, maturity="2036-01-15")
    book.price("LINKER", 100, factor=1)
    book.hold("TIPS", "LINKER", 100e6)
    book.hold("NOTES", "NOTE", 100e6)
    book.curve(SEESAW)
    desk.deliver_book(book.write(), at=f"{MON} 18:00")
    desk.run()
    book.real_curve([5 * move for move in SEESAW])
    return book.feeds["real_yields"]


@pytest.mark.parametrize(("curve", "runs", "var"), [("nominal", 1, 100_000), ("real", 2, 500_000)])
def test_late_real_yields_rerun_only_a_cycle_that_uses_them(desk, tmp_path, curve, runs, var):
    desk.deliver(real_yields=with_tips(desk, tmp_path, curve))
    desk.run()
    assert Run.objects.count() == runs
    assert current().get().charges.get(account="TIPS", component="simulated_var").amount == var


def test_a_slipped_real_yield_is_suspect_for_those_who_hold_tips(desk, tmp_path):
    rows = with_tips(desk, tmp_path, "real")
    rows[-1]["10 Yr"] = 18
    desk.deliver(real_yields=rows)
    desk.run()
    suspect = Suspect.objects.get(feed="real_yields")
    assert "real_yields.csv, row 262: The 10 Yr real yield rose 1,615 bps" in suspect.words
    assert suspect.bearings.get().accounts == ["TIPS"]


def test_the_nominal_curve_under_the_wrong_name_is_suspect(desk, tmp_path):
    rows = with_tips(desk, tmp_path, "real")
    desk.deliver(real_yields=[dict.fromkeys(rows[-1], 4) | {"Date": MON}])
    assert Suspect.objects.get().headline == f"The real yields on {MON} are the nominal ones"


@pytest.mark.parametrize(("curve", "awaited"), [("nominal", False), ("real", True)])
def test_a_cycle_waits_for_real_yields_only_if_it_uses_them(desk, tmp_path, curve, awaited):
    desk.deliver(real_yields=with_tips(desk, tmp_path, curve))
    desk.run()
    desk.at(f"{TUE} 18:00")
    *_, close = scheduler.awaited().cycles
    assert ("yields" in close.missing, "real_yields" in close.missing) == (True, awaited)


def test_why_margin_changed_shows_the_breakevens(desk, tmp_path):
    desk.deliver(real_yields=with_tips(desk, tmp_path, "real"))
    desk.at(f"{TUE} 18:00")
    desk.deliver(positions=f"as_of,account,security,quantity,contract_price\n{TUE},TIPS,LINKER,2e8,100")
    page = desk.browser(desk.viewer).get(staff_url("change", desk.run()[-1].pk, account="TIPS"))
    assert "Breakeven, 10 Yr" in text_of(page)
