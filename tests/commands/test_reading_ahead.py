from charges.feeds import reading
from margin_admin import _reading_ahead
from tests.books import CASES, calculate


def test_a_file_that_was_read_ahead_is_parsed_once_and_gives_the_same(monkeypatch):
    expected = calculate(CASES / "mla").charges
    parsed, open_grids = [], reading.open_grids
    monkeypatch.setattr(reading, "open_grids", lambda content, file: parsed.append(file) or open_grids(content, file))
    monkeypatch.setattr(_reading_ahead, "_SIZES", range(2**30))
    _reading_ahead.start(CASES / "mla")
    (largest,) = _reading_ahead._grids
    assert calculate(CASES / "mla").charges == expected
    assert parsed and largest not in parsed
