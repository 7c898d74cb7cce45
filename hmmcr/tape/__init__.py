"""Arithmetic that is recorded once, then run forward and in reverse by kernels that know no model.

Start at `terms.py`, where a model's formulas are written on a tape as if they were NumPy. `program.py` takes the part
of a tape that some outputs need, and lays it out for the kernels.
"""
