"""Whether a model, and what is estimated with it, can be trusted.

Does it fit the catalogue? Start at `goodness_of_fit.py`; its tables are in `observed_expected.py`, and rest on the
passages between sightings in `resightings.py`. What can it estimate at all? See `identifiability.py`. How good are its
estimates and intervals? `studies.py` and `bootstrapping.py` simulate and refit, by way of `replicates.py`.
"""
