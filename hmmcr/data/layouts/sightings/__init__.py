"""Long tables, which have a row for each sighting.

Start at `long_table.py`. `sighting_visits.py` puts each row in a visit of its season, and `death_rows.py` takes out the
rows of animals found dead.
"""
