import polars as pl

from margin_admin import files


def test_tables_that_are_stored_together_are_the_files_that_they_would_be_alone(desk):
    rows = pl.DataFrame({"account": ["A", None], "amount": [1.5, -2.0]})
    tables = {"some": rows, "none": rows.clear(), "none in cents": rows.cast({"amount": pl.Int64}).clear()}
    digests = files._put_frames(tables)
    assert digests == {name: files.put_frame(table) for name, table in tables.items()}
    files.forget()
    for name, table in tables.items():
        stored = files.get_frame(digests[name])
        assert stored.equals(table) and stored.schema == table.schema
