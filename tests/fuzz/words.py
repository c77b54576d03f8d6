"""The dictionaries: words that a parser looks for, and values at the edges of what it takes."""

from charges.feeds.definitions import FEEDS
from parameters.schedules import schedules_of


def _split(*lines):
    return [word for line in lines for word in line.split("¦")]


TEXTS = _split(
    "¦ ¦\t¦\xa0¦\u200b¦\ufeff¦\u2003¦\x1c¦\x85¦\u2028¦-¦--¦.¦'¦''¦\"¦=\"\"¦=¦_¦{}¦{0}¦$1¦^.*$¦*¦(¦[¦\\¦%¦é¦ß¦İ¦ſ¦K¦😀",
    "n/a¦null¦#N/A¦#N/A N/A¦#REF!¦####¦yes¦no¦true¦_row¦_file¦problem¦" + "x" * 70 + "¦" + "long " * 60,
)
NUMBERS = _split(
    "0¦-0¦1¦-1¦0.0¦.5¦5.¦1,250¦1.250¦1.234,50¦1 234¦1'234",
    "(5)¦5-¦−5¦$5¦$-¦USD 5¦5%¦(5%)¦<0.01¦5k¦5mm¦5bn¦99-16+¦99-32¦99:16½",
    "1:10¦3-for-2¦1:0¦0/0¦10:1 reverse¦1e15¦1e16¦1e25¦1e28",
    "1e38¦1e308¦-1e308¦1e309¦1e-320¦1e-400¦0e999999999¦1.23457E+11",
    "nan¦inf¦-inf¦٣¦٩٩-١٦¦１２¦²¦0.٣٣٣¦2147483648¦4294967296¦9223372036854775808¦0x10¦1_000",
    f"{'9' * 28}¦0.{'0' * 40}1¦{'9' * 320}¦{'1' * 4400}",
)
DATES = _split(
    "2026-03-03¦2026-03-04 09:15¦2026-03-08 02:30¦2026-11-01 01:30¦2026-11-01T06:30Z¦2026-02-30¦2026-03-07¦03/04/2026",
    "13.03.26¦20260303¦3 Mar 2026¦March 3rd, 2026¦Tue, ",
    " close¦46084¦46084.5¦99999¦00000¦2958465¦OPEN¦9999-12-31¦0001-01-01",
    "0000-00-00¦1900-01-01¦2200-12-31¦1900-01-01T00:01+23:59",
    "2200-12-31T23:59:59.9-23:59¦1899-12-31 09:15:00¦09:15¦24:00",
    "23:59:60¦23:59:59.999¦12:00 AM¦0915¦0.385¦ EST¦ EDT¦ new york¦+99:99¦1772548200¦١٧٧٢٥٤٨٢٠٠¦٢٠٢٦-٠٣-٠٣¦_0230",
)
TABLES = [
    *FEEDS,
    *(name for feed in FEEDS.values() for column in feed.columns for name in (column.name, *column.choices)),
    *_split(
        "OAK¦OAK-D¦OAK-E¦ACME¦FUND¦91282CAA9¦912797AA1¦37833100¦ACME US Equity¦PX_LAST¦Ticker¦Close¦Open¦Date¦Time",
        "Total¦Subtotal¦Total OAK-D¦Grand total: 5¦TRL|000002¦(2 rows affected)¦Record count¦Page 1 of 2¦Continued",
        "Side¦Buy¦Sell¦Long¦Short¦Status¦Currency¦EUR¦Scale¦in thousands¦As of 2026-03-03¦Exchange¦Weight (%)¦sep=;",
    ),
]
WORKBOOKS = _split(
    "s¦str¦inlineStr¦e¦b¦d¦n¦A1¦A0¦B2¦a1¦XFD1¦A1048576¦ZZZZZZZZ1",
    "A1:A3¦A3:A1¦B2:A9¦A1:XFD1048576¦hidden¦veryHidden¦rId1¦rId2¦14¦22¦46",
    "[h]:mm¦yyyy-mm-dd¦/xl/worksheets/sheet1.xml¦chartsheets/sheet1.xml¦_x0000_¦_xD800_",
)
BANK = _split(
    "CRDT¦DBIT¦BOOK¦PDNG¦USD¦EUR¦OPBD¦PRCD¦CLBD¦ITBD¦INTM",
    "DUPL¦RRTN¦NOTPROVIDED¦NONREF¦false¦9999999999999.99¦0.00¦0.001",
    "2026-03-03T09:15:00-05:00¦2026-03-08T02:30:00¦2026-03-03Z¦Stmt¦Rpt¦Ntfctn¦Ntry¦Bal¦TxDtls¦Chrgs¦RtrInf¦Amt¦GrpHdr",
)
_SCHEDULES = {key: each for division in ("GSD", "MBSD", "NSCC") for key, each in schedules_of(division).items()}
PARAMETERS = [
    *_SCHEDULES,
    *(name for schedule in _SCHEDULES.values() for name in schedule.model_fields),
    *_split(
        "gsd¦mbsd¦nscc¦edition¦effective¦true¦[]¦[[]]¦{}",
        '[{}]¦{ a = 1 }¦[1, "a"]¦""¦"none"¦"80%"¦"nan"¦"\\u0000"¦"1e400"',
        '09:15:00¦"09:15Z"¦23:59:59¦2026-03-03T00:00:00Z¦0001-01-01T00:00:00+23:59¦"OAK-D"¦ignore¦only¦column',
        f"0x{'f' * 4000}¦{'[' * 600}¦{'a.' * 1100}a",
    ),
]
