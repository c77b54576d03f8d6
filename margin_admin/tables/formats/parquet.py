"""A Parquet file as text. Polars reads it in a process of its own.

One wrong byte in a page can make Polars ask for more memory than there is. That ends its process, with no exception.
"""

import io
import os
import pickle
import subprocess
import sys

import polars as pl
import polars.selectors as cs

from margin_admin.errors import Fault, Refusal
from margin_admin.limits.allowance import TEXT, Allowance
from margin_admin.tables.formats import parquet_sizes

_PYTHON_ERROR = 1  # the exit status after an exception, which is our fault and not the file's


def read_parquet(content: bytes, file: str, allowance: Allowance) -> pl.DataFrame:
    """Returns the file's cells as text, with its columns' names as the first row."""
    try:
        parquet_sizes.measure(content, file, allowance)
    except ValueError:
        raise _damaged(file) from None
    child = subprocess.run(
        [sys.executable, "-P", "-m", __name__],
        input=pickle.dumps((content, file, allowance)),
        capture_output=True,
        env=os.environ | {"POLARS_MAX_THREADS": "2", "RUST_BACKTRACE": "0"},  # each thread counts against its memory
    )
    if child.returncode == _PYTHON_ERROR:
        raise RuntimeError(child.stderr.decode(errors="replace"))
    if child.returncode:
        raise _damaged(file)
    answer: pl.DataFrame | Refusal = pickle.loads(child.stdout)
    if isinstance(answer, Refusal):
        raise answer
    return answer


def _damaged(file: str) -> Refusal:
    return Refusal(Fault("The Parquet file is cut off or damaged.", file, remedy="Send it again."))


def _read(content: bytes, file: str, allowance: Allowance) -> pl.DataFrame:
    scan = pl.scan_parquet(io.BytesIO(content))
    schema = scan.collect_schema()
    # Polars would take a name such as * or ^a$ for a pattern, so each column goes by its place.
    scan = scan.rename({name: str(place) for place, name in enumerate(schema)})
    rows = scan.select(pl.len()).collect().item()
    allowance.expect_shape(file, rows, len(schema))
    flat = [place for place, kind in enumerate(schema.dtypes()) if not kind.is_nested() and kind != pl.Binary]
    # One long text, stored once, can stand in every row.
    lengths = scan.select(pl.col(pl.String).str.len_bytes(), (cs.categorical() | cs.enum()).cat.len_bytes())
    totals = lengths.cast(pl.Int64).sum().collect(engine="streaming")
    allowance.expect(file, TEXT, sum(int(total.sum()) for total in totals))
    frame = scan.select(cs.by_index(flat)).collect()
    # A column that cannot be text is still there, so that it is not passed over in silence.
    not_text = pl.repeat("(not text)", rows, eager=True)
    columns = []
    for place, name in enumerate(schema):
        key = str(place)
        cells = _as_text(frame[key]) if key in frame else not_text
        columns.append(pl.Series(key, [name]).append(cells))
    return pl.DataFrame(columns)


def _as_text(column: pl.Series) -> pl.Series:
    if column.dtype == pl.Duration:
        return column.to_physical().cast(pl.String)
    text = column.cast(pl.String)
    return text.str.strip_suffix(".0") if column.dtype.is_float() else text  # account 1001 is not 1001.0


def _cap_memory(allowance: Allowance) -> None:
    """Leaves room for the largest file that is allowed, several times over. Only Linux keeps to such a cap."""
    if sys.platform == "linux":
        import resource

        wanted = 2**30 + 8 * allowance.limits.bytes + 64 * allowance.limits.cells
        caps = [cap for cap in resource.getrlimit(resource.RLIMIT_DATA) if cap != resource.RLIM_INFINITY]
        most = min([wanted, *caps])
        resource.setrlimit(resource.RLIMIT_DATA, (most, most))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))


def _answer() -> None:
    """Reads the file on standard input, and writes its cells or its refusal to standard output."""
    content, file, allowance = pickle.load(sys.stdin.buffer)
    _cap_memory(allowance)
    answer: pl.DataFrame | Refusal
    try:
        answer = _read(content, file, allowance)
    except Refusal as refusal:
        answer = refusal
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError, ValueError):
        answer = _damaged(file)
    pickle.dump(answer, sys.stdout.buffer)


if __name__ == "__main__":
    _answer()
