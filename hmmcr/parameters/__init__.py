"""From formulas and fixed values to each parameter's value, for every stage, animal, year and class.

Start at `natural_values.py`, which holds all the parameters of a model. Each has a linear predictor (`predictors.py`)
over the years and covariates of `frame.py`. `labels.py` reads a name such as `psi[A,B]`, and `situations.py` gives
values at levels that no animal need have.
"""
