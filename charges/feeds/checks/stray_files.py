"""Files in a book's folder that are not named for a feed. To pass over one that holds a feed would drop margin."""

import difflib
import re
from pathlib import Path

from charges.feeds.definitions import BANK_FEEDS, FEEDS, Feed
from margin_admin.errors import Fault, Refusal
from margin_admin.limits import sizes
from margin_admin.tables.formats.grid import Grid, open_grids
from margin_admin.tables.table import find_header

TABLES = (".csv", ".tsv", ".txt", ".tab", ".xlsx", ".xlsm", ".xls", ".parquet", ".gz")
PARAMETERS = "parameters.toml"
ANSWERS = "columns.toml"
_NEARLY_ANSWERS = re.compile(r"column\.toml|colums\.toml|columns\.(tml|toml\.txt|toml\.toml)")
_OTHER_DATA = ("", ".dat", ".psv", ".cvs", ".json", ".jsonl", ".xml", ".ods", ".xlsb", ".zip", ".7z", ".bz2", ".xz")
SET_ASIDE = (".", "_", "~$")
_DOWNLOAD = re.compile(r"holding|fedinvest|securityprice|closes|sofr|ishares|spdr|invesco|^ark")
_ALIKE = 0.77  # "security" is more like "securities" than this, and "report" is less like "repo_rates"
_OR_SET_ASIDE = "If it is no part of the book, move it out, or start its name with _."


def stray_fault(path: Path, has_parameters: bool) -> Fault | None:
    """Returns a fault if this file or folder, which would not be read, seems meant for the book."""
    name = path.name.lower()
    if name.startswith(SET_ASIDE):
        return None
    if path.is_dir():
        if path.stem.lower() not in FEEDS:
            return None
        return _fault(path, "A folder within a book is not read.", "Move its files up into the book.")
    if not has_parameters and _is_nearly_parameters(name):
        return _fault(path, f"Its name is nearly {PARAMETERS}.", f"Name it {PARAMETERS}.")
    if _NEARLY_ANSWERS.fullmatch(name):
        return _fault(path, f"Its name is nearly {ANSWERS}.", f"Name it {ANSWERS}.")
    if not name.endswith(TABLES) and path.suffix.lower() not in _OTHER_DATA:
        return None
    if feed := _feed_by_name(name) or _feed_by_content(path):
        remedy = f"Save it as CSV, xlsx or Parquet, with a name like {feed}.csv."
        return _fault(path, f"It seems to hold {feed}, but would not be read under this name.", remedy)
    if _DOWNLOAD.search(name):
        problem = "It seems to be a publisher's file, but would not be read under this name."
        return _fault(path, problem, f"Start its name with its feed's, as in baskets_{path.name}.")
    return None


def _fault(path: Path, problem: str, remedy: str) -> Fault:
    return Fault(problem, path.name, remedy=f"{remedy} {_OR_SET_ASIDE}")


def _is_nearly_parameters(name: str) -> bool:
    """Tells a slip from a file such as parameters-proposed.toml, which is kept for `--parameters` or a study."""
    stem, _, ending = name.partition(".")
    if stem == "parameters":
        return ending in ("", "txt", "tml", "toml.txt", "toml.toml")
    if stem.startswith("parameters") or ending != "toml":
        return False
    return stem == "params" or bool(difflib.get_close_matches(stem, ["parameters"], 1, _ALIKE))


def _feed_by_name(name: str) -> str | None:
    """Returns the feed whose name is misspelt at the start of this one, or is a later word of it."""
    words = re.split(r"[^a-z]+", name)
    names = [feed for feed in FEEDS if feed not in BANK_FEEDS]  # many a file has a bank in its name
    close = difflib.get_close_matches(words[0], names, 1, _ALIKE)
    within = [feed for feed in names if f"_{feed}_" in f"_{'_'.join(words)}_"]
    feed = next(iter(close + within), None)
    if feed == "yields" and re.search("real|tips", name):
        return "real_yields"
    return feed


def _feed_by_content(path: Path) -> str | None:
    if not path.is_file() or path.stat().st_size > sizes.DELIVERY.bytes:
        return None
    try:
        grids = open_grids(path.read_bytes(), path.name)
    except (Refusal, OSError):
        return None  # it is no table
    return next((feed.name for grid in grids if (feed := feed_by_header(grid))), None)


def feed_by_header(grid: Grid) -> Feed | None:
    """Returns the feed whose header this plainly is, if any."""
    fits = {}
    for feed in FEEDS.values():
        at, places = find_header(grid, feed.columns)
        required = {column.name for column in feed.columns if column.required}
        if len(places) < 3 or not required <= places.keys():
            continue
        # A few columns prove little beside others: charges.csv has all those of deposits.
        if len(required) > 3 or len(places) == sum(map(bool, grid.head[at])):
            fits[feed.name] = len(places)
    return FEEDS[max(fits, key=fits.__getitem__)] if fits else None
