"""From bytes, workbooks and DataFrames to a table of text, and from its cells to numbers, roles and dates.

Start at `text_columns.py`, which defines the table. A text file reaches it through `decoding.py`, `delimited.py` and
`header.py`. `cell_values.py`, `column_names.py` and `dates.py` say what cells mean. Nothing here makes a history.
"""
