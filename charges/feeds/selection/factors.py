"""The factors that one part of the prices states."""

from weakref import WeakKeyDictionary

import polars as pl

from charges.engine.arrays import kept, known
from charges.feeds.definitions import PRICES
from charges.feeds.feed import EVER
from charges.feeds.parts import Part
from charges.feeds.selection.rows import newest, rows_with_names
from margin_admin.clock import AsOf

# Or, for a security that has never had a factor, each run would open all its prices again.
_KNOWN_TO_LACK = WeakKeyDictionary[Part, frozenset[str]]()


def stated_in(part: Part, names: frozenset[str], as_of: AsOf) -> pl.DataFrame | None:
    """Returns each of those securities' last row that has a factor, by that time; or None if none has."""
    lacking = _KNOWN_TO_LACK.get(part)
    if lacking and names <= lacking:
        return None
    wanted = pl.Series(sorted(names), dtype=pl.String)
    rows = rows_with_names(wanted, PRICES.subject, part, EVER, as_of)
    rows = kept(rows, known(rows["factor"]))
    if rows.height:
        return newest(rows, PRICES.dated_by, PRICES.subject, wanted)
    if part.last <= as_of:
        _KNOWN_TO_LACK[part] = names | lacking if lacking else names
    return None
