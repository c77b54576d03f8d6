import datetime as dt

from charges.calls.review.readings import Position, Readings
from charges.feeds.store.book import current_book
from margin_admin.clock import AsOf


def test_a_split_reverses_no_price_and_no_position(desk):
    desk.at("2026-03-04 18:00")
    desk.deliver(
        members="member,name,kind,capital\nALDER,Sample Dealer Alder,direct,9000000000",
        accounts="account,member,division,type\nALDER-N,ALDER,NSCC,cns",
        securities="security,type\nACME,equity",
        splits="date,security,ratio\n2026-03-04,ACME,2",
        prices="as_of,security,price\n2026-03-03,ACME,200\n2026-03-04,ACME,100",
        positions="""as_of,account,security,quantity,contract_price
            2026-03-03,ALDER-N,ACME,1000,190
            2026-03-04,ALDER-N,ACME,2000,95""",
    )
    readings = Readings(current_book(), "ACME", "NSCC", dt.date(2026, 3, 3))
    after = AsOf(dt.date(2026, 3, 4))
    assert readings.price(after) == (200, after)
    assert readings.position(("ALDER-N", ""), after) == Position(1000, 190_000)
