"""A model bound to years and a catalogue, once, giving one objective with its gradient.

Start at `binding.py`, which takes the steps in order. `dynamics.py` records the model on a tape: its probabilities
(`rates.py`) and its expected numbers (`population.py`). `animals.py` puts the catalogue in the model's terms.
`records/` numbers the years' records, where repeat visits or facts make them more than one event. `walking/` has the
hidden Markov chain of one marked animal, and plans the walk of all histories along it. `grid_check.py` checks (1|id).
`objective.py` runs the tape and that plan. `derived_series.py` and `penalties.py` record what else a model declares.
`templates.py` keeps what a binding can share with the next one of the same design.
"""
