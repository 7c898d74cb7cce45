"""What a model says at a point or an optimum: named values with their intervals, and each animal's stages.

- What is reported: start at `quantities.py`, which takes each parameter's rows from `value_rows.py`. `lookup.py` finds
  a value from the text that a user types.
- How well it is known: `intervals.py`, with `normal_approximation.py`, `estimate_notes.py` and `profile_limits.py`.
- Values at other levels: `prediction.py`, which reads its requests with `prediction_requests.py`.
- Each animal: `stage_probabilities.py`. A model at given values, with no fit: `given_values.py`.
- Printing: `result_tables.py`.
"""
