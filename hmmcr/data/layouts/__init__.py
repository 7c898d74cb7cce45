"""From a table of text to a catalogue, with one reader for each layout.

Start at `layout_choice.py`, which picks the reader. `sightings/` reads a row for each sighting. `history_table.py`
reads a row for each animal, once `mark_inp.py`, `esurge_table.py` or `unheaded.py` has said which column is which.
`recovery_matrices.py` reads MARK's summaries of dead recoveries. Each gives a draft catalogue, and
`survey_design.py` settles its years and survey.
"""
