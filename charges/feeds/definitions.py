"""The feeds: each one's columns and behaviour. `Feed` says what each setting means."""

from dataclasses import replace
from typing import Any

from charges.engine.var.bonds import TENORS
from charges.feeds import rules
from charges.feeds.bank import rows as bank_rows
from charges.feeds.checks import scenarios
from charges.feeds.feed import Feed, Known, Takes, cycles_of, runs_of
from margin_admin.errors import Fault
from margin_admin.limits import sizes
from margin_admin.tables.columns import Column, Kind
from margin_admin.tables.formats.text import word
from members.terms import ACCOUNT_TYPES, DIVISIONS, GSD, MBSD, MEMBER_KINDS, NSCC

SECURITY_TYPES = {
    "treasury": "Treasury",
    "tips": "TIPS",
    "agency": "Agency",
    "mortgage": "Mortgage pool",
    "equity": "Share",
    "etf": "ETF",
    "etn": "ETN",
    "corporate": "Corporate bond",
    "municipal": "Municipal bond",
    "uit": "Unit investment trust",
}


def _optional(name: str, kind: Kind, help: str = "", **particulars: Any) -> Column:
    particulars.setdefault("default", False if kind == Kind.FLAG else None)
    return Column(name, kind, help, required=False, **particulars)


def _said(name: str, help: str, synonyms: str = "") -> Column:
    return _optional(name, Kind.TEXT, help, synonyms=synonyms, default="", is_verbatim=True)


def _choices(names: Any, **others: str) -> dict[str, str]:
    """Each by its name, and by the label that the pages show and export."""
    labels = {word(label): name for name, label in names.items()} if isinstance(names, dict) else {}
    return {name.lower(): name for name in names} | labels | others


def _tenor(name: str, help: str = "Par yield, in percent") -> Column:
    number, unit = name.split()
    words = ("m", "month", "months", "mos") if unit == "Mo" else ("y", "year", "years", "yrs")
    synonyms = [f"{number} {each}" for each in words] + (["12 Mo", "12 M"] if name == "1 Yr" else [])
    return _optional(name, Kind.PERCENT, help, synonyms=",".join(synonyms), at_least=-20, at_most=100)


_DATES = (
    "as of date,business date,effective date,valuation date,price date,position date,report date,"
    "snapshot date,cob date,dt"
)
_MARKET_DATES = "trade date,trading date,quote date,close date,pricing date,observation date,dates"
AS_OF = Column(
    "as_of",
    Kind.AS_OF,
    "A date for its close, or a date and time",
    synonyms=f"as of time,timestamp,date time,date,{_DATES}",
)
DATE = Column("date", Kind.DATE, synonyms=f"as of,{_DATES}")
ACCOUNT = Column(
    "account", Kind.CODE, synonyms="account id,account code,account number,account no,acct,acct no,acct id"
)
_PARTICIPANTS = "participant id,participant code,sponsored member,customer,client"
PARTICIPANT = _optional("participant", Kind.CODE, "In an omnibus account", synonyms=_PARTICIPANTS, default="")
SECURITY = Column(
    "security",
    Kind.SECURITY,
    "CUSIP or ticker",
    synonyms=(
        "security id,security code,sec id,cusip,ticker,symbol,ticker symbol,"
        "instrument,identifier,security identifier,isin"
    ),
)
_MEMBER = "member id,member code,member number,member no,firm,firm id"
_COLLATERAL = _choices(
    ["generic", "special"], gc="generic", general="generic", general_collateral="generic", specials="special"
)

_MOST_MONEY: dict[str, Any] = {"at_least": -sizes.MONEY, "at_most": sizes.MONEY}
_MONEY_HELD: dict[str, Any] = {"at_least": 0, "at_most": sizes.MONEY}

MEMBERS = Feed(
    "members",
    (
        Column("member", Kind.CODE, synonyms=f"{_MEMBER},code,id"),
        Column("name", Kind.TEXT, synonyms="member name,firm name,legal name"),
        Column(
            "kind",
            Kind.CHOICE,
            synonyms="member kind,member type,type",
            choices=_choices(MEMBER_KINDS),
        ),
        _optional("family", Kind.CODE, "Its Affiliated Family", synonyms="affiliated family,family id,family code"),
        _optional("market_infrastructure", Kind.FLAG, "Counts as having no family for liquidity"),
        _optional("capital", Kind.AMOUNT, "In dollars", synonyms="net capital,excess net capital", **_MONEY_HELD),
        _optional("email", Kind.EMAIL, "Where calls and notices go", synonyms="email address,contact email"),
    ),
    ("member",),
    never_empty=True,
)
ACCOUNTS = Feed(
    "accounts",
    (
        ACCOUNT,
        Column("member", Kind.CODE, "A direct member", synonyms=_MEMBER),
        Column("division", Kind.CHOICE, choices=_choices(DIVISIONS)),
        Column("type", Kind.CHOICE, synonyms="account type", choices=_choices(ACCOUNT_TYPES)),
        _optional("segregated", Kind.FLAG, "Only an omnibus account can be", synonyms="is segregated,seg"),
        _optional("start", Kind.DATE, "Its first day", synonyms="start date,opened,open date,valid from"),
        _optional("end", Kind.DATE, "Its last day", synonyms="end date,closed,close date,valid to,termination date"),
        _optional(
            "bank_account",
            Kind.CODE,
            "The member's own, from which it pays",
            synonyms="bank account number,bank account no,iban",
        ),
    ),
    ("account",),
    later_columns=("start", "end", "bank_account"),
    file_checks=(bank_rows.whole_numbers,),
    never_empty=True,
)
RELATIONSHIPS = Feed(
    "relationships",
    (
        ACCOUNT,
        Column("participant", Kind.CODE, "A Sponsored Member or a customer", synonyms=_PARTICIPANTS),
        _optional("start", Kind.DATE, "First day", synonyms="start date,from,effective date,effective,valid from"),
        _optional("end", Kind.DATE, "Last day", synonyms="end date,to,until,valid to,termination date"),
    ),
    ("account", "participant", "start"),
)
SECURITIES = Feed(
    "securities",
    (
        SECURITY,
        Column(
            "type",
            Kind.CHOICE,
            synonyms="security type,asset type,instrument type",
            choices=_choices(SECURITY_TYPES, stock="equity", common_stock="equity", mbs="mortgage", ust="treasury"),
        ),
        _optional("name", Kind.TEXT, synonyms="security name,description"),
        _optional(
            "coupon", Kind.PERCENT, "In percent", synonyms="coupon rate,cpn,interest rate,rate", at_least=0, at_most=100
        ),
        _optional("maturity", Kind.DATE, synonyms="maturity date,mat date,matures"),
        _optional(
            "duration",
            Kind.NUMBER,
            "In years",
            synonyms="effective duration,modified duration",
            at_least=-100,
            at_most=100,
        ),
        _optional("category", Kind.WORD, "A pool type, or a key of the bid-ask table"),
        _optional("illiquid", Kind.FLAG, "Takes the haircut instead of VaR", synonyms="is illiquid"),
        _optional("diversified", Kind.FLAG, "Never a single name for gap risk", synonyms="is diversified"),
        _optional("maps_to", Kind.SECURITY, "What a leveraged or inverse product tracks"),
        _optional("leverage", Kind.NUMBER, "−3 for a triple inverse fund", default=1.0, at_least=-100, at_most=100),
        _optional("issuer", Kind.CODE, "The member that issued it"),
    ),
    ("security",),
    never_empty=True,
    file_checks=(rules.coupons_in_percent,),
)
PRICES = Feed(
    "prices",
    (
        replace(AS_OF, synonyms=f"{AS_OF.synonyms},{_MARKET_DATES}"),
        SECURITY,
        Column(
            "price",
            Kind.PRICE,
            "Clean, per 100 par, for fixed income. For shares, adjusted for any split that the splits feed lacks",
            synonyms=(
                "clean price,adj close,adjusted close,close,closing price,close price,market price,last price,last,px,"
                "px last,close last"
            ),
            positive=True,
            at_most=1e9,
        ),
        _optional(
            "factor",
            Kind.NUMBER,
            "Index ratio or pool factor. A blank leaves the last one standing",
            synonyms="index ratio,pool factor,current factor",
            at_least=0,
            at_most=100,
        ),
    ),
    ("as_of", "security"),
    lasting="factor",
    never_empty=True,
    checks=(rules.bonds_per_100, rules.possible_factors),
    notes=(rules.notes_on_prices,),
    read_by=runs_of(*DIVISIONS),
    takes=Takes.LATEST,
    subject="security",
    wanted=rules.held_securities,
    closes_read_by=runs_of(NSCC),
    backtested=True,
    awaited=True,
    never_ahead=True,
)
YIELDS = Feed(
    "yields",
    (DATE, *map(_tenor, TENORS)),
    ("date",),
    never_empty=True,
    any_of=Fault("It has none of the tenors 1 Mo to 30 Yr.", remedy="Use the Treasury's par yield curve."),
    file_checks=(rules.nominal_yields_in_percent,),
    file_notes=(rules.absent_tenors,),
    read_by=runs_of(GSD) | cycles_of(MBSD),
    awaited=True,
    never_ahead=True,
)
REAL_YIELDS = Feed(
    "real_yields",
    (DATE, *(_tenor(name, "Real par yield of TIPS, in percent") for name in rules.REAL_TENORS)),
    ("date",),
    never_empty=True,
    any_of=Fault("It has none of the tenors 5 Yr to 30 Yr.", remedy="Use the Treasury's par real yield curve."),
    file_checks=(rules.real_yields_in_percent,),
    file_notes=(rules.absent_real_tenors,),
    read_by=YIELDS.read_by,
    look_back=rules.real_yield_look_back,
    awaited=True,
    never_ahead=True,
)
BASKETS = Feed(
    "baskets",
    (
        DATE,
        Column("etf", Kind.SECURITY, "The fund", synonyms="fund,fund ticker,etf ticker"),
        SECURITY,
        Column(
            "weight", Kind.FRACTION, "A fraction of the fund's value", synonyms="weighting,weight pct,weight percent"
        ),
    ),
    ("date", "etf", "security"),
    ("date", "etf"),
    in_dollars=False,
    checks=(rules.whole_baskets,),
    notes=(rules.notes_on_baskets,),
    read_by=runs_of(NSCC),
    takes=Takes.LATEST,
    known=Known.FROM_ITS_MORNING,
    subject="etf",
    wanted=rules.every_share,
    as_read=rules.baskets_as_listed,
)
_SPLITS = Feed(
    "splits",
    (
        replace(DATE, help="The first day of trading on the new basis", synonyms=f"ex date,split date,{DATE.synonyms}"),
        SECURITY,
        Column(
            "ratio",
            Kind.RATIO,
            "New shares for one old: 2, or 2:1",
            synonyms="split ratio,stock splits,split",
            positive=True,
            at_most=1e6,
        ),
    ),
    ("date", "security"),
    checks=(rules.only_shares_split,),
    notes=(rules.notes_on_unlisted,),
    read_by=runs_of(NSCC),
    known=Known.FROM_ITS_MORNING,
)
_DIVIDENDS = Feed(
    "dividends",
    (
        replace(DATE, help="The ex-date", synonyms=rules.EX_DATES),
        SECURITY,
        Column(
            "amount",
            Kind.NUMBER,
            "Dollars for one share, as it traded on the ex-date",
            synonyms="dividend,dividends,dividend amount,cash amount,amount per share,dividend per share",
            at_least=0,
            at_most=1e9,
        ),
    ),
    ("date", "security"),
    file_checks=(rules.dated_by_the_ex_date,),
    checks=(rules.only_shares_pay_dividends,),
    notes=(rules.notes_on_unlisted,),
    read_by=runs_of(NSCC),
    known=Known.FROM_ITS_MORNING,
)
VOLUMES = Feed(
    "volumes",
    (
        DATE,
        Column("asset_group", Kind.CODE, synonyms="group"),
        Column("volume", Kind.AMOUNT, "Dollars traded", at_least=0),
    ),
    ("date", "asset_group"),
    checks=(rules.misspelt_groups,),
    notes=(rules.notes_on_volumes,),
    read_by=cycles_of(*DIVISIONS),
    known=Known.FROM_ITS_MORNING,
)
POSITIONS = Feed(
    "positions",
    (
        AS_OF,
        ACCOUNT,
        PARTICIPANT,
        SECURITY,
        Column(
            "quantity",
            Kind.AMOUNT,
            "Par or shares; negative is short",
            synonyms=(
                "qty,net quantity,par,par amount,par value,face,face amount,face value,shares,nominal,position,units"
            ),
        ),
        Column(
            "contract_price", Kind.PRICE, synonyms="trade price,contract px,contract,price", at_least=0, at_most=1e9
        ),
        _optional(
            "fail_days",
            Kind.WHOLE,
            "Days that a short has been failing",
            synonyms="days failing,fail age",
            at_least=0,
            at_most=36500,
        ),
    ),
    amount="quantity",
    totalled=("quantity",),
    never_empty=True,
    checks=(rules.known_securities, rules.bonds_per_100, rules.in_open_accounts),
    read_by=runs_of(*DIVISIONS),
    takes=Takes.SNAPSHOT,
    backtested=True,
    awaited=True,
    never_ahead=True,
)
REPOS = Feed(
    "repos",
    (
        AS_OF,
        ACCOUNT,
        PARTICIPANT,
        Column("collateral", Kind.CHOICE, synonyms="collateral type", choices=_COLLATERAL),
        Column("start_amount", Kind.AMOUNT, "Negative is short", synonyms="start money,start cash,principal,amount"),
        Column("end_date", Kind.DATE, "Or OPEN", synonyms="end,maturity date,maturity", may_be_open=True),
    ),
    amount="start_amount",
    totalled=("start_amount",),
    never_empty=True,
    checks=(rules.at_gsd, rules.possible_terms, rules.in_open_accounts),
    read_by=runs_of(GSD),
    takes=Takes.SNAPSHOT,
    awaited=True,
    never_ahead=True,
)
REPO_RATES = Feed(
    "repo_rates",
    (
        DATE,
        _optional("collateral", Kind.CHOICE, choices=_COLLATERAL, default="generic"),
        Column("rate", Kind.PERCENT, "In percent", synonyms="repo rate,sofr", at_least=-100, at_most=100),
    ),
    ("date", "collateral"),
    unpublished="rate",
)
OBLIGATIONS = Feed(
    "obligations",
    (
        DATE,
        ACCOUNT,
        PARTICIPANT,
        Column("receive_obligations", Kind.AMOUNT, **_MOST_MONEY),
        Column("funds_only_amount", Kind.AMOUNT, "Positive when the member pays", synonyms="funds only", **_MOST_MONEY),
    ),
    replaces=("date", "account", "participant"),
    totalled=("receive_obligations", "funds_only_amount"),
    needs_participant=False,
    never_ahead=True,
    checks=(rules.at_gsd,),
    read_by=cycles_of(GSD),
    known=Known.FROM_THE_NEXT_DAY,
    look_back=rules.higher_of_look_back,
)
LIQUIDITY = Feed(
    "liquidity",
    (DATE, Column("daily_liquidity_need", Kind.AMOUNT, synonyms="liquidity need", **_MONEY_HELD)),
    ("date",),
    read_by=cycles_of(GSD),
    known=Known.FROM_THE_NEXT_DAY,
    look_back=rules.higher_of_look_back,
)
VAR = Feed(
    "var",
    (
        AS_OF,
        ACCOUNT,
        PARTICIPANT,
        Column("var", Kind.AMOUNT, "Market VaR, in dollars", synonyms="value at risk", **_MONEY_HELD),
    ),
    ("as_of", "account", "participant"),
    totalled=("var",),
    checks=(rules.whole_portfolios,),
    read_by=runs_of(*DIVISIONS),
    takes=Takes.OWN_TIME,
    awaited=True,
    never_ahead=True,
)
BACKTESTS = Feed(
    "backtests",
    (
        DATE,
        ACCOUNT,
        PARTICIPANT,
        Column("margin", Kind.AMOUNT, **_MONEY_HELD),
        Column("loss", Kind.AMOUNT, "Negative is a gain", **_MOST_MONEY),
    ),
    ("date", "account", "participant"),
    checks=(rules.whole_portfolios,),
    read_by=runs_of(*DIVISIONS),
    known=Known.FROM_ITS_MORNING,
    look_back=rules.backtest_look_back,
    recalled=True,
)
DEPOSITS = Feed(
    "deposits",
    (
        AS_OF,
        ACCOUNT,
        Column("amount", Kind.AMOUNT, "The balance on deposit", synonyms="balance,deposit", **_MONEY_HELD),
    ),
    ("as_of", "account"),
    totalled=("amount",),
    read_by=cycles_of(*DIVISIONS),
    takes=Takes.LATEST,
    subject="account",
    wanted=rules.own_accounts,
    pays_calls=True,
    never_ahead=True,
)
_COLLATERAL_HELD = Feed(
    "collateral",
    (
        AS_OF,
        ACCOUNT,
        replace(SECURITY, help="CUSIP, or CASH"),
        Column(
            "quantity",
            Kind.AMOUNT,
            "Par, or dollars of CASH",
            synonyms="qty,par,par amount,par value,face,face amount,face value,original face,nominal",
            **_MONEY_HELD,
        ),
    ),
    replaces=("as_of", "account"),
    totalled=("quantity",),
    never_empty=True,
    checks=(rules.known_collateral,),
    read_by=DEPOSITS.read_by,
    takes=Takes.LATEST,
    subject="account",
    wanted=rules.own_accounts,
    pays_calls=True,
    never_ahead=True,
)
_SCENARIOS = Feed(
    "scenarios",
    (
        Column("scenario", Kind.TEXT, "Its name", synonyms="scenario name,name"),
        Column("factor", Kind.TEXT, "What it moves", synonyms="risk factor"),
        _optional("bps", Kind.NUMBER, "A rise in yield", synonyms="bp,basis points", at_least=-5000, at_most=5000),
        _optional(
            "percent", Kind.PERCENT, "A rise in price: −20 for a fall", synonyms="pct", at_least=-100, at_most=1000
        ),
    ),
    ("scenario", "factor"),
    ("scenario",),
    in_dollars=False,
    file_checks=(scenarios.moves_in_percent,),
    file_notes=(scenarios.small_moves,),
    checks=(scenarios.known_factors, scenarios.one_spelling),
)
_HOUSE_ACCOUNT = _optional(
    "house_account", Kind.CODE, "The house's account at the bank", synonyms="our account", default=""
)
_ENTRY = (
    Column(
        "booked_at",
        Kind.AS_OF,
        "A date, or a date and time",
        synonyms="booked,booked on,booking date,booking date time,book date,posted at,posting date,post date,"
        "posted date,entry date,transaction date,date time,date,as of,as of date",
    ),
    Column(
        "bank_reference",
        Kind.CODE,
        "The bank's own, for this entry",
        synonyms="bank ref,bank reference number,bank ref no,acct svcr ref,account servicer reference",
        default="",
        may_be_blank=True,
    ),
    Column("amount", Kind.AMOUNT, "Negative goes out", synonyms="transaction amount,amount usd", **_MOST_MONEY),
    _said("remittance", "What the payer wrote", "remittance information,remittance info,narrative,details,description"),
    _said("counterparty", "Who paid, or was paid", "counterparty name,payer,remitter,originator,ordering party"),
    _said("counterparty_account", "Its bank account", "payer account,remitter account,originator account"),
    _HOUSE_ACCOUNT,
    _optional("uetr", Kind.CODE, "The payment's own identifier", default=""),
    _said("end_to_end_id", "The payer's reference"),
    _optional("transaction_reference", Kind.CODE, "The bank's, for the transaction within the entry", default=""),
    _optional("is_reversal", Kind.FLAG, "It undoes or returns an earlier entry", synonyms="reversal"),
    _optional("is_batch", Kind.FLAG, "It is the total of transactions that are not listed"),
    _optional("part_of", Kind.CODE, "The bank's reference of its batch", default=""),
    _optional("notification", Kind.CODE, "The camt.054 that gives its details", default=""),
    _optional("occurrence", Kind.WHOLE, "Tells equal rows apart. Leave it blank", at_least=1, at_most=1e9),
)
BANK = Feed(
    "bank",
    _ENTRY,
    tuple(column.name for column in _ENTRY),  # the whole row, so that no file replaces what another said
    totalled=("amount",),
    completed=bank_rows.told_apart,
    file_checks=(bank_rows.whole_numbers, bank_rows.whole_cents),
    notes=(bank_rows.notes_on_entries,),
    never_ahead=True,
)
BANK_STATEMENTS = Feed(
    "bank_statements",
    (
        Column(
            "closed_at", Kind.AS_OF, "A date, or a date and time", synonyms="closing date,statement date,date,as of"
        ),
        _HOUSE_ACCOUNT,
        _optional("statement", Kind.CODE, "The bank's name for it", synonyms="statement id,statement no", default=""),
        _optional("opening", Kind.AMOUNT, "Its opening balance", synonyms="opening balance", **_MOST_MONEY),
        Column("closing", Kind.AMOUNT, "Negative is overdrawn", synonyms="closing balance", **_MOST_MONEY),
    ),
    ("closed_at", "house_account", "statement"),
    totalled=("closing",),
    file_checks=(bank_rows.whole_cents,),
    never_ahead=True,
)
MONEY = (POSITIONS, REPOS, _COLLATERAL_HELD, DEPOSITS, OBLIGATIONS, VAR)
CONTROLS = Feed(
    "controls",
    (
        replace(AS_OF, help="The time of the rows that it counts"),
        Column("feed", Kind.CHOICE, synonyms="feed name", choices=_choices([feed.name for feed in MONEY])),
        _optional("division", Kind.CHOICE, choices=_choices(DIVISIONS), default=""),
        Column(
            "rows",
            Kind.WHOLE,
            "How many are in the same delivery",
            synonyms="row count,record count,records,count",
            at_least=0,
        ),
        _optional(
            "total",
            Kind.AMOUNT,
            "The sum of their amounts, with their signs",
            synonyms="control total,hash total,total amount,sum,amount",
            at_least=-1e22,
            at_most=1e22,
        ),
    ),
    ("as_of", "feed", "division"),
    derived=(Column("covers", Kind.TEXT),),
    never_empty=True,
    never_ahead=True,
)

REFERENCE = (MEMBERS, ACCOUNTS, RELATIONSHIPS, SECURITIES)
DATED = (
    PRICES,
    YIELDS,
    REAL_YIELDS,
    BASKETS,
    _SPLITS,
    _DIVIDENDS,
    VOLUMES,
    POSITIONS,
    REPOS,
    REPO_RATES,
    OBLIGATIONS,
    LIQUIDITY,
    VAR,
    BACKTESTS,
    DEPOSITS,
    _COLLATERAL_HELD,
    BANK_STATEMENTS,  # before BANK, whose name starts its own
    BANK,
    _SCENARIOS,  # it has no dates, but is stored and corrected in the same way
    CONTROLS,  # last, so that its part follows those of the rows that it proves
)
SENT_IN_PARTS = (POSITIONS.name, REPOS.name, OBLIGATIONS.name)  # their rows add up, within a portfolio and time
BANK_FEEDS = (BANK.name, BANK_STATEMENTS.name)
CURVE_FEEDS = (YIELDS.name, REAL_YIELDS.name)
FEEDS = {feed.name: feed for feed in (*REFERENCE, *DATED)}
