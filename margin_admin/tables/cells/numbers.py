"""Numbers as people and back offices write them."""

import polars as pl

POINT, COMMA = "point", "comma"
_SPACE = r"[ '’\x{a0}\x{202f}\x{2009}]"
_SPELLINGS = {
    POINT: rf"^(\d+|[1-9]\d{{0,2}}((,\d{{3}})+|({_SPACE}\d{{3}})+))?(\.\d*)?([eE][+-]?\d+)?$",
    COMMA: rf"^(\d+|[1-9]\d{{0,2}}((\.\d{{3}})+|({_SPACE}\d{{3}})+))?(,\d*)?([eE][+-]?\d+)?$",
}
_THIRTY_SECONDS = r"^([0-9]{1,3})[-:']([0-9]{2})\s?([0-7+¼½¾])?$"  # \d has other scripts' digits, which no cast takes
_RATIO = (
    r"(?i)^(\d+(?:\.\d+)?)(?:\s*[:/]\s*|[\s-]*for[\s-]*)(\d+(?:\.\d+)?)"
    r"(?:\s*\(?(?:reverse|forward))?(?:\s*(?:stock\s)?split)?\)?$"
)
_EIGHTHS = {**{str(n): n for n in range(8)}, "+": 4, "¼": 2, "½": 4, "¾": 6}


def readings(text: pl.Series, *, thirty_seconds: bool = False) -> pl.DataFrame:
    """Returns each cell read with a decimal point and with a comma (null if it cannot be), and whether it has a %."""
    cell = pl.col("text").str.replace(r"""^="(.*)"$|^'(.+)$""", "${1}${2}").str.replace_all("[−–]", "-")
    cell = cell.str.replace(r"^\$\s*-$", "0")  # a spreadsheet's accounting format
    money = r"(?i:US\$|USD|\$)"
    bare = cell.str.replace(rf"^([-+(]?)\s*{money}\s*|\s*{money}$", "${1}").str.strip_chars()
    unsigned = pl.col("bare").str.replace(r"\s*%(\)?)$", "${1}")
    digits = pl.coalesce(
        unsigned.str.extract(r"^\(\s*(.*?)\s*\)$"),
        unsigned.str.extract(r"^[-+]\s*(.*)$"),
        unsigned.str.extract(r"^(.*?)\s*-?$"),
    )
    frame = (
        text.to_frame("text")
        .with_columns(bare=bare)
        .with_columns(
            digits=digits,
            sign=pl.when(unsigned.str.contains(r"^[-(]|-$")).then(-1.0).otherwise(1.0),
            percent=pl.col("bare").str.contains(r"%\)?$").fill_null(False),
        )
    )
    both = {POINT: _read(POINT, rf",|{_SPACE}"), COMMA: _read(COMMA, rf"\.|{_SPACE}")}
    if thirty_seconds:
        whole, ticks, part = (cell.str.extract(_THIRTY_SECONDS, group) for group in (1, 2, 3))
        eighths = part.replace_strict(_EIGHTHS, default=0, return_dtype=pl.Float64)
        price = pl.when(ticks.cast(pl.Int32) < 32).then(
            whole.cast(pl.Float64) + (ticks.cast(pl.Float64) * 8 + eighths) / 256
        )
        swiss = cell.str.contains(r"^\d+'\d{3}$")  # 1'234 could be in 32nds or in thousands
        both = {mark: pl.when(~swiss).then(pl.coalesce(price, value)) for mark, value in both.items()}
    return frame.select("percent", **both)


def ratios(text: pl.Series) -> pl.Series:
    """Returns new shares for one old of each cell such as 1:10, 3-for-2 or 4/1, and null for any other."""
    # A spreadsheet takes 1:10 for a time, and saves it as one.
    cell = pl.first().str.replace(r"^(?:1899-12-3[01] )?(\d\d?:\d\d):00(?: AM)?$", "${1}")
    cell = cell.str.replace_all(r"(\d),(\d{3})\b", "${1}${2}")
    new, old = (cell.str.extract(_RATIO, group).cast(pl.Float64, strict=False) for group in (1, 2))
    # "10:1 reverse" has the old shares first.
    is_contradicted = (cell.str.contains("(?i)reverse") & (new > old)) | (
        cell.str.contains("(?i)forward") & (new < old)
    )
    return text.to_frame().select(pl.when((old > 0) & ~is_contradicted).then(new / old)).to_series()


def _read(mark: str, grouping: str) -> pl.Expr:
    digits = pl.col("digits")
    value = digits.str.replace_all(grouping, "").str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
    return pl.when(digits.str.contains(_SPELLINGS[mark]) & value.is_finite()).then(value * pl.col("sign"))


def proven_mark(both: pl.DataFrame) -> str | None:
    """Returns the decimal mark that more cells can only be read with, or None if no cell proves one."""
    only_point = (both[POINT].is_not_null() & both[COMMA].is_null()).sum()
    only_comma = (both[COMMA].is_not_null() & both[POINT].is_null()).sum()
    if only_point == only_comma == 0:
        return None
    return POINT if only_point >= only_comma else COMMA
