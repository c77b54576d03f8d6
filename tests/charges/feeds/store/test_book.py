import pytest

from charges.feeds.checking import check
from charges.feeds.definitions import FEEDS
from charges.feeds.sources import Source
from charges.feeds.store.book import current_book
from margin_admin.errors import Refusal
from tests.charges.feeds.files import frame
from tests.desk import REFERENCE

AWKWARD = {
    "members": REFERENCE["members"] + '\n0012,"=Total, Société",customer,1234567.89,a@b.example; c@d.example',
    "accounts": "account,member,division,type,segregated\nAG,ALDER,GSD,agent_omnibus,yes\nBO,ALDER,NSCC,balance_order,",
    "relationships": "account,participant,start,end\nAG,0012,2026-01-05,2026-12-31\nAG,0012,2027-02-01,",
    "securities": """security,type,name,coupon,maturity,duration,category,illiquid,maps_to,leverage,issuer
        037833100,equity,-Alder,,,,large_cap,yes,,,ALDER
        12345E678,tips,,0.125,2030-01-15,,,,,,
        POOL,mortgage,,5.5,,4.123456789012,conventional_30,,,,
        TWICE,etn,,,,,,,037833100,-2,""",
}
LISTS = {
    "members": "members/member",
    "accounts": "members/account",
    "relationships": "members/relationship",
    "securities": "feeds/security",
}


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
def test_exported_reference_data_imports_unchanged(desk, kind):
    desk.deliver(**AWKWARD)
    browser, stored = desk.browser(desk.analyst), current_book().reference
    templates = {name: f"feeds/templates/{name}" for name in LISTS}
    for pages in (LISTS, templates):
        answers = [browser.get(f"/admin/{page}/?export={kind}") for page in pages.values()]
        names = [answer["Content-Disposition"].split('"')[1] for answer in answers]
        back = check([Source(name, answer.content) for name, answer in zip(names, answers, strict=True)]).reference
        assert {feed: getattr(back, feed).rows() for feed in LISTS} == {f: getattr(stored, f).rows() for f in LISTS}


def test_every_template_is_read_once_it_has_a_row(desk):
    browser = desk.browser(desk.analyst)
    examples = {"a date": "2026-03-02", "a date, or a date and time": "2026-03-02", "an email address": "a@b.example"}
    for name, feed in FEEDS.items():
        row = ",".join(next(iter(c.choices), examples.get(c.kind.value, "1")) for c in feed.columns)
        rows = frame(f"{name}.csv", browser.get(f"/admin/feeds/templates/{name}/").content + row.encode())
        assert (rows.columns, rows.height, sum(rows.null_count().row(0))) == (feed.names, 1, 0)


def snapshot(day, rows):
    return "as_of,account,security,quantity,contract_price\n" + f"2026-03-0{day},ALDER-D,NOTE,1,100\n" * rows


def test_a_snapshot_of_another_size_is_a_warning(desk):
    desk.at("2026-03-05 18:00")
    desk.deliver(**REFERENCE, positions=snapshot(2, 30))
    assert "far" not in " ".join(desk.deliver(positions=snapshot(3, 25)).notes)
    assert "far smaller than the last snapshot: 5 rows against 25" in " ".join(
        desk.deliver(positions=snapshot(4, 5)).notes
    )
    assert "far larger" in " ".join(desk.deliver(positions=snapshot(5, 50)).notes)


def test_one_fault_stores_nothing(desk):
    with pytest.raises(Refusal):
        desk.deliver(**REFERENCE, positions=snapshot(2, 1) + "2026-03-02,ALDER-D,NOTE,x,100")
    assert current_book().reference.members.is_empty()
