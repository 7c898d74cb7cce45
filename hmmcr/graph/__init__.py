"""A model as data: its declaration, and the checked graph that it resolves to.

Start with `declaration.py` and `declared_parts.py`, which hold what a model file can say. `loading.py` reads one, and
`variants.py` lays it over its parent. `checks.py` then resolves it to the `Graph` of `graph.py`, which is all that the
other folders read: numbered stages (`stages.py`), with an expression (`expressions.py`) at each site (`sites.py`).

`changes.py` applies the formulas (`formulas.py`) and fixed values of one run. `identities.py` names reported values.
"""
