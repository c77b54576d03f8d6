"""Reading tables as people save them, and writing CSV and workbooks. Free of Django."""
