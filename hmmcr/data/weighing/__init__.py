"""Testing what a table's names suggest against what its cells hold.

A reading that the content rules out is dropped. Where two survive and give different catalogues, the file is refused
with both. A column that the user names is never second-guessed.

Start at `sighting_columns.py`, which chooses the id, time and event of a table of sightings. `odd_ids.py` and
`odd_years.py` find cells that are not what they seem. `sums.py` finds rows and columns of totals, and `sideways.py` a
table that has a row for each occasion.
"""
