"""Market data as its publishers issue it. Each layout gives the tables of the feeds that it holds, or none."""

from charges.feeds.publishers import _auctions, _blocks, _real_curve, _series, closes, fedinvest, holdings, rates

LAYOUTS = (
    fedinvest.tables,
    rates.refuse_bill_rates,
    rates.reference_rates,
    _series.tables,
    _real_curve.tables,
    _auctions.tables,
    holdings.tables,
    _blocks.tables,
    closes.tables,
)
