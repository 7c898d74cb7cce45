"""Compiled code: bare arrays in and out. Nothing here is compiled per model.

Start at `objective_gradient.py`, the call that a fit repeats. It runs a tape of `operations.py`, written by
`tape_writing.py` and run by `tape_passes.py`. It then walks the histories, which `segment_tree.py` has merged and
`tile_plans.py` has laid out. `paths.py` is the plain forward algorithm, one animal at a time. `pedigree.py` begins the
individual-based sampler. Read `compiling.py` before changing any of them; `caching.py` keeps what it compiles, and
`first_fit.py` shares that work between two cores.
"""
