"""The catalogue of sightings, and the files that it comes from and goes to. Nothing here knows about models.

Start at `catalogue.py` for what a catalogue holds, and at `reading.py` for how one is read: `parsing/` turns a source
into a table of text, and `layouts/` turns that table into histories, once `weighing/` has tested what its names
suggest. `writing.py` goes the other way.
`history_forms.py` gathers the characters of a history into seasons of visits, or into live-dead pairs.
`yearly_covariates.py`, `pair_covariates.py` and `published_series.py` read the small tables that go with a catalogue.
"""
