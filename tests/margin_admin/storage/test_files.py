import polars as pl

from margin_admin.storage import files


def test_stored_tables_come_back_with_their_rows_and_types(desk):
    rows = pl.DataFrame({"account": ["A", None], "amount": [1.5, -2.0]})
    tables = {"some": rows, "none": rows.clear(), "none in cents": rows.cast({"amount": pl.Int64}).clear()}
    digests = files.put_frames(tables)
    files.clear_caches()
    for name, table in tables.items():
        stored = files.get_frame(digests[name])
        assert stored.equals(table) and stored.schema == table.schema
