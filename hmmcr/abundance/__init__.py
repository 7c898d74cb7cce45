"""How many animals really were alive, and how well numbers of animals are known.

Start at `realised.py`, which gives the estimates and intervals. Beneath it, `census.py` counts the animals by stage,
`tally.py` turns counts into the reported series, and `counter.py` holds all of those in one vector. Where births link
the animals' lives, `simulated_errors.py` finds the errors from simulated populations, and `sandwich.py` gives them to
the expected numbers. `known_alive.py` counts the animals that must have been there.
With repeat visits and no population, `numbers_present.py` gives the numbers instead.
"""
