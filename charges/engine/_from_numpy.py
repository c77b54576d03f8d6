"""An array as a column, by a short cut.

`pl.Series` takes twenty times as long to decide what it has been given as to wrap it, and a run makes some hundred
columns. The constructors behind it are not public, so one that a later Polars has changed is simply not used.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
import polars as pl

_CONSTRUCTORS = {"int64": "new_i64", "uint32": "new_u32", "float64": "new_f64", "bool": "new_bool"}


def column_of(values: np.ndarray, name: str = "") -> pl.Series:
    """NaN becomes null."""
    return _SHORT_CUTS.get(values.dtype, _usually)(name, np.ascontiguousarray(values))


def _usually(name: str, values: np.ndarray) -> pl.Series:
    return pl.Series(name, values, nan_to_null=values.dtype.kind == "f")


def _short_cut(constructor: str) -> Callable[[str, np.ndarray], pl.Series]:
    new = getattr(type(pl.Series()._s), constructor)
    return lambda name, values: pl.Series._from_pyseries(new(name, values, True))


def _those_that_work() -> dict[np.dtype, Callable[[str, np.ndarray], pl.Series]]:
    found = {}
    for dtype, constructor in _CONSTRUCTORS.items():
        sample = np.array([1, np.nan if dtype == "float64" else 0], dtype)
        with suppress(AttributeError, TypeError):
            make = _short_cut(constructor)
            if make("sample", sample).equals(_usually("sample", sample), check_dtypes=True, check_names=True):
                found[sample.dtype] = make
    return found


_SHORT_CUTS = _those_that_work()
