"""Small tools that every layer shares, and that know nothing of models or catalogues.

Start with `errors.py`, for how a fault or a caution reaches the user, and `spelling.py`, for how its message names an
option. `limits.py` has the sizes past which input is refused. `executors.py` runs many tasks at once, and `threads.py`
shares out one batch. `progress.py` shows how far they are. `files.py`, `spreadsheets.py` and `text_tables.py` write
results out. `arithmetic.py` has two helpers for arrays.
"""
