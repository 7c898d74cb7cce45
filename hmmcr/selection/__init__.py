"""Which of several models of one catalogue to believe: model sets, information criteria, tests and averages.

Start at `criteria.py`, which ranks and tests fits once `same_data.py` has found them comparable. `model_sets.py` makes
the fits. `averaging.py` builds the model-averaged tables, by the formulas in `weighted_estimates.py`.
"""
