"""Several populations together: how they differ, what they have in common, and what one can lend another.

Start at `comparison.py`, which sets fits side by side. `joint_fits.py` fits catalogues at once, sharing what
`shared_values.py` allows. `borrowing.py` puts one fit's estimates into another population's model.
"""
