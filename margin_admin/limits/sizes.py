"""Every limit on the size of input. Each is far above real use. docs/limits.md has the same figures."""

from dataclasses import dataclass

from margin_admin.errors import Fault, Refusal

KIB, MIB, GIB = 2**10, 2**20, 2**30


@dataclass(frozen=True)
class Sender:
    """The most bytes in the body of one HTTP request."""

    name: str
    with_files: int
    without_files: int  # JSON or a form, which is held in memory at many times its size


STRANGER = Sender("someone who is not signed in", 64 * KIB, 64 * KIB)
READER = Sender("your role", 32 * MIB, 5 * MIB)  # a member, a viewer or an administrator
DELIVERER = Sender("any role", GIB, 100 * MIB)  # a feed, a treasury, an analyst or an approver

# Of any request
ADDRESS = 4000  # characters, with the query. It is just under gunicorn's own limit
HTTP_HEADERS = 16 * KIB  # in all, under `serve`. Django's time to parse one can grow with the square of its length
SEARCH = 200  # characters. Each word is a condition in SQL
FILES = 1000
FIELDS = 5000
LIST = 10_000  # items, unless its field has a limit of its own
SHOCKS = 200
JSON_ROWS = 2_000_000  # also the most objects and lists in any JSON
READERS_JSON_VALUES = 250_000  # counted by commas and opening brackets
ERRORS = 1000  # in one reply
EVIDENCE_BYTES = 20 * MIB
EVIDENCE_FILES = 10  # at a time


@dataclass(frozen=True)
class Tables:
    """The most that tables may hold once they are unpacked."""

    bytes: int
    rows: int
    columns: int
    cells: int
    sheets: int
    workbook_cells: int  # the rectangles that sheets span, which their reader allocates whole
    empty_cells: int  # of those
    # Parquet can store a text as its difference from the one before, and then no header says what it comes to.
    trusts_prefixes: bool


DELIVERY = Tables(GIB, 20_000_000, 20_000, 150_000_000, 500, 30_000_000, 10_000_000, trusts_prefixes=True)
TRADES = Tables(20 * MIB, 100_000, 200, 2_000_000, 50, 2_000_000, 1_000_000, trusts_prefixes=False)

# Of any file
CELL_BYTES = 10_000
HEADER = 500  # characters. Each is compared with many words and patterns
FILES_IN_A_ZIP = 10_000
XML_BYTES = 128 * MIB
XML_NODES = 6_000_000  # elements and attributes
TOML_BYTES = MIB
TOML_DEPTH = 20  # tables and lists, one inside another

# Dollars, par or shares
MONEY = 10**13  # in one cell. Past it, a float loses cents
TOTAL = 10**15  # of one column at one time, without signs. So 90 such totals, in cents, add up within 64 bits


def in_words(size: int) -> str:
    """Returns a number of bytes as "20 MiB", or in full if it is no round number."""
    for unit, name in ((GIB, "GiB"), (MIB, "MiB"), (KIB, "KiB")):
        if size % unit == 0:
            return f"{size // unit:,} {name}"
    return f"{size:,} bytes"


def within(file: str, found: int, limit: int, what: str, remedy: str = "Split it into smaller files.") -> None:
    """Refuses a file in which a count is past its limit."""
    if found > limit:
        raise Refusal(Fault(f"It is past the limit of {limit:,} {what}.", file, remedy=remedy))
