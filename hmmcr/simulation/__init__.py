"""Simulated populations and their surveys, drawn from a model's graph alone.

Start at `surveys.py`, which makes catalogues at given values. It advances the animals of `herd.py` a year at a time,
marks those of `releases.py` if the model has no population, and hands what was seen to `simulated_sightings.py`.
`same_design.py` copies a real catalogue's design. `random_counts.py` moves whole numbers by stage, where no animal need
be followed.
"""
