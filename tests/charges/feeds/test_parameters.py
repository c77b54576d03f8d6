import datetime as dt

import pytest

from margin_admin.errors import Refusal
from parameters.schedules.files import opening, read_parameters

TEXT = '# Révisé\n[[gsd.mla]]\neffective = 2026-03-02\nmethod = "excess_amount"\n'
SAVED = {
    **{encoding: TEXT.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "cp1252")},
    "windows line ends": TEXT.replace("\n", "\r\n").encode(),
    "no-break spaces": TEXT.replace(" ", "\xa0").encode(),
    "choice in capitals": TEXT.replace("excess_amount", "Excess Amount").encode(),
    "quoted date": TEXT.replace("2026-03-02", '"2026-03-02"').encode(),
}


@pytest.mark.parametrize("way", SAVED)
def test_parameters_read_the_same_however_they_were_saved(way):
    (new,) = (v for v in read_parameters(SAVED[way], "parameters.toml").versions if v not in opening().versions)
    assert (new.effective, new.values.method) == (dt.date(2026, 3, 2), "excess_amount")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"excess_amount"', "“excess_amount”", "straight quotes"),
        ("gsd.mla", "gsd.mlaa", "Did you mean mla"),
        ("method", "metod", "metod"),
        ("2026-03-02", '"3/2/2026"', "must be a date"),
    ],
)
def test_a_slip_in_parameters_is_named(old, new, cause):
    with pytest.raises(Refusal, match=cause):
        read_parameters(TEXT.replace(old, new).encode(), "parameters.toml")
