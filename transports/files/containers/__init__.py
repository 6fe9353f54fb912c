"""A small reader for each kind of file that holds samples, behind the table in `table.py`."""
