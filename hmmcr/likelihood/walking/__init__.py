"""The hidden Markov chain of one marked animal, and the walk of all the histories along it.

Start at `chain.py`. Where a year's record is more than one event, `record_chances.py` gives its chance. `segments.py`
plans the walk that a fit repeats, with `class_lanes.py` where there are many hidden classes. `smoothing.py` gives each
animal's states.
"""
