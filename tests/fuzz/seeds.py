"""Small, made-up inputs that the fuzzer starts from. They are the same bytes on every run."""

import datetime as dt
import gzip
import io
import re
import zipfile
from decimal import Decimal
from importlib import resources

import polars as pl
import xlsxwriter

from tests.charges.feeds.bank.camt import camt, entry, part
from tests.charges.feeds.files import parquet
from tests.charges.feeds.test_trials import DOWNLOADS, REFUSED, TRIALS
from tests.fuzz import words
from tests.fuzz.inputs import joined, parts_of, zipped

_POSITIONS = "as_of,account,security,quantity,contract_price"
_TABLES = {
    "positions.csv": f"Positions as of 2026-03-03\nPage 1 of 2\n{_POSITIONS}\n2026-03-03,OAK-E,ACME,5,99\n"
    f"Subtotal OAK-E,,,5,\nPage 2 of 2\n{_POSITIONS}\n2026-03-03,OAK-D,91282CAA9,7,99-16+\nTotal,,,12,\nTRL|000002\n",
    "positions_2026-03-03_0915.csv": "account,security,quantity,contract_price,time\nOAK-E,ACME,5,99,09:15\n",
    "cash.csv;feed=deposits;only=status=Settled;column=amount=Held": "date,time,account,Held,status\n"
    "03/03/2026,0.385,OAK-D,5,Settled\n03/03/2026,0915,OAK-E,6,Pending\n(2 rows affected)\n",
    "deposits.csv;decimal=comma;ignore=Desk": "sep=;\nas_of;account;amount;Desk\n03.03.2026;OAK-D;1.250,50;A\n",
    "deposits.csv": "as_of,account,amount,value\n2026-03-03,OAK-D,5,4\n2026-03-03,OAK-E,5,3\nTotal,,,7\n",
    "relationships.csv": "account,participant,start,end\nOAK-D,OAK,2026-01-02,2026-06-01\n",
    "repos.csv": "as_of,account,collateral,start_amount,end_date\n2026-03-03,OAK-D,gc,5,2026-04-01\n",
    "splits.csv": "date,security,ratio\n2026-03-03,ACME,3-for-2\n",
    "dividends.csv": "date,security,amount\n2026-03-03,ACME,0.5\n",
    "volumes.csv": "date,asset_group,volume\n2026-03-03,large_cap,5000\n",
    "obligations.csv": "date,account,receive_obligations,funds_only_amount\n2026-03-03,OAK-D,5,6\n",
    "liquidity.csv": "date,daily_liquidity_need\n2026-03-03,5\n",
    "var.csv": "as_of,account,var\n2026-03-03,OAK-D,5\n",
    "backtests.csv": "date,account,margin,loss\n2026-03-03,OAK-D,5,6\n",
    "scenarios.csv": "scenario,factor,bps,percent\nUp,10 Yr,50,\nUp,ACME,,-5\n",
    "controls.csv": "as_of,feed,division,rows,total\n2026-03-03,positions,GSD,0,0.00\n",
    "bank.csv": "booked_at,bank_reference,amount,remittance,part_of,occurrence\n2026-03-03 09:15,R1,5.25,OAK-D,B1,1\n",
    "bank_statements.csv": "closed_at,house_account,opening,closing\n2026-03-03,0012,0,5.25\n",
    "securityprice_2026-03-03.csv": "91282CAA9,MARKET BASED NOTE,4.25%,11/15/2035,,99.5,99.4,99.5\n",
    "rates.csv": "Effective Date,Rate Type,Rate (%)\n03/03/2026,SOFR,3.66\n03/03/2026,EFFR,3.6\n",
    "real.csv": "Date,5 YR,7 YR,10 YR\n03/03/2026,1.1,1.4,1.8\n",
    "BOLT.csv": "time,open,high,low,close\n1772461800,1,3,1,2\n1772548200,1,3,1,2\n",
}
_SUMMARY = (
    "<TtlNtries><NbOfNtries>1</NbOfNtries><Sum>5.00</Sum>"
    "<TtlNetNtry><Amt>5.00</Amt><CdtDbtInd>CRDT</CdtDbtInd></TtlNetNtry></TtlNtries>"
)
_DECLARATIONS = [
    "[[gsd.volatile_market]]\nuntil = 2026-03-06\nignore_coverage = true\naccounts = ['OAK-D']",
    "[[gsd.volatility_event]]\nname = 'Vote'\nday = 2026-03-06\nrate = 0.1\nlead_days = 2",
    "[[nscc.special]]\nuntil = 2026-03-06\naccount = 'OAK-E'\namount = 5",
    "[[gsd.activity_exception]]\nuntil = 2026-03-06\nmember = 'OAK'",
    "[[gsd.waiver]]\nuntil = 2026-03-06\ncomponent = 'mla'\nshare = 0.5\naccounts = ['OAK-D']",
]


def tables():
    texts = [*_TABLES.items(), *((name, text) for name, (text, _) in (DOWNLOADS | REFUSED).items())]
    seeds = [f"{name}\n{text}".encode() for name, text in texts]
    for path in sorted([*TRIALS.glob("*/*.csv"), *TRIALS.glob("*/*.txt")]):
        seeds.append(b"".join([path.name.encode(), b"\n", *path.read_bytes().splitlines(keepends=True)[:14]]))
    return list({tuple(seed.split(b"\n")[:2]): seed for seed in seeds}.values())  # one for each name and first line


def workbooks():
    return [_workbook(date_1904=False), _workbook(date_1904=True), _workbook(constant_memory=True)]


def _workbook(**options):
    with xlsxwriter.Workbook(content := io.BytesIO(), options | {"default_date_format": "yyyy-mm-dd hh:mm"}) as book:
        sheet = book.add_worksheet("deposits")
        sheet.write_row(0, 0, ["as_of", "account", "amount"])
        sheet.write_row(1, 0, [dt.datetime(2026, 3, 3, 9, 15), "OAK-D", 0.12345678901])
        sheet.write_row(2, 0, [46084, "OAK-E"])
        sheet.write_formula(2, 2, "=1+4", None, 5)
        if options.get("date_1904"):
            sheet.merge_range(1, 0, 2, 0, 44622)
            notes = book.add_worksheet("Notes")
            notes.write_row(0, 0, [True, "=1/0"])
            notes.write_formula(0, 2, "=1/0", None, "#DIV/0!")
            notes.hide()
    with zipfile.ZipFile(content) as archive:
        names = [name for name in archive.namelist() if not re.search("docProps|theme", name)]
        return joined({name.encode(): archive.read(name) for name in names})


def bank():
    batch = [part(2, "T1", ["OAK-D", "margin"], "Sample Oak", "12", "U1", "E1", "S1"), part(3, "T2")]
    charged = part(6, xml='<Chrgs><Rcrd><Amt Ccy="USD">1.00</Amt></Rcrd></Chrgs>')
    deliveries = [
        [camt("053", [entry(5, "R1", "2026-03-03 09:15", remittance="OAK-D")], summary=_SUMMARY)],
        [camt("054", [entry(5, "B1", parts=batch, batch_of=2), entry(-5, reversal=True, payer="Oak")], version=2)],
        [camt("052", [entry(7, "B2", parts=[charged, part(2)]), entry(1, status="PDNG")], copy=True)],
        [camt("053", [entry(5, "B3", batch_of=2)]), camt("054", [entry(5, "B3", parts=batch)])],
        [
            camt("053", [entry(5, "R1", uetr="U1")], page=(1, False), balances=[("OPBD", 0), ("CLBD/INTM", 5)]),
            camt("053", [entry(2, "R1", uetr="U2")], page=(2, True), balances=[("OPBD/INTM", 5), ("CLBD", 7)]),
        ],
    ]
    return [joined({b"bank%d.xml" % place: xml for place, xml in enumerate(files)}) for files in deliveries]


def packed():
    table = b"as_of,account,amount\n2026-03-03,OAK-D,5\n"
    statement = parts_of(bank()[0])
    return [
        gzip.compress(table, mtime=0),
        gzip.compress(*statement.values(), mtime=0),
        table.decode().encode("utf-16"),
        b"".join(statement.values()).decode().encode("utf-16"),
        zipped(statement, zipfile.ZIP_DEFLATED),
        zipped(parts_of(workbooks()[0]), zipfile.ZIP_DEFLATED),
    ]


def parquets():
    rows = pl.DataFrame({"as_of": [dt.datetime(2026, 3, 3, 9, 15)], "account": ["OAK-D"], "amount": [5.25]})
    typed = rows.with_columns(
        pl.col("as_of").dt.replace_time_zone("UTC"),
        pl.col("account").cast(pl.Categorical),
        amount=Decimal("5.25"),
        note=[1],
    )
    rows.write_parquet(plain := io.BytesIO(), compression="uncompressed")
    return [parquet(rows), parquet(typed), plain.getvalue()]


def dates():
    titles = ["Prices as of 3 March 2026 at 4:00 pm", "positions_2026-03-03_0915.csv", "03/04/2026\t0915"]
    return [text.encode() for text in (*words.DATES, *titles, "Tuesday, March 3, 2026 9:15:00.5 a.m. EST")]


def numbers():
    return [
        f"{kind}\n{one}\n{another}".encode()
        for kind, (one, another) in enumerate(zip(words.NUMBERS, words.NUMBERS[1:-1], strict=False))
    ]


def parameters():
    shipped = resources.files("parameters.schedules").joinpath("opening.toml").read_text(encoding="utf-8")
    schedules = re.split(r"\n(?=\[\w+\.\w+\]\n)", re.sub(r"(?m)^#.*\n", "", shipped))
    dated = [f"edition = 2026\n{text}\neffective = 2026-03-04\n" for text in _DECLARATIONS]
    answers = 'columns.toml\nignore = ["Desk"]\n[deposits]\nonly = "account=OAK-D"\ncolumn = ["amount=Held"]\n'
    return [answers.encode(), *(f"parameters.toml\n{text}".encode() for text in (*schedules, *dated))]
