"""The contingency-table tests of RELEASE and U-CARE, which test a catalogue and fit no model.

Start at `catalogue_tests.py`, which has `gof` and its result. `animal_groups.py` splits the catalogue,
`occasion_tables.py` counts each group's animals into tables, `independence_test.py` pools and tests one table, and
`table_sums.py` adds the tables up. `findings.py` says what a significant test suggests, and `data_notes.py` what a
reader should know of how the data were used. Nothing here needs the engine, so nothing is compiled.
"""
