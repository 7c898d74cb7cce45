"""From any objective to its optimum, covariance and profile limits. Nothing here knows a model or a catalogue.

The objective is minus a log-likelihood, with any penalties. A *point* is a vector of *coordinates*, which are values on
their link scales. A coordinate is *on an edge* when its value is on a boundary, such as a survival of 1.

- The optimum: start at `multistart.py`. It runs `local_search.py`, which runs `quasi_newton.py`, on a surface from
  `objective_surface.py`. `ridges.py` tidies the best point, and `optimum.py` describes it with `estimability.py`.
- Random effects: `laplace.py` integrates them out, and `marginal_likelihood.py` optimises what is left.
- Profile limits: start at `profiles.py`, which rests on `valley_limit.py`, `valley_search.py` and `profile_surface.py`.
- Several populations at once: `joint_objective.py`.
"""
