"""Bayesian posteriors. Start at `sampling.py`, which turns a fit into the result in `posterior.py`.

Both samplers take their prior from `priors.py`. The default one is `nuts.py`. The other, `individual_sampler.py`,
samples whole populations in which every young has a mother: `individual_model.py` prepares the catalogue for it,
`pedigree_tables.py` the model, and `pedigree_chain.py` drives its kernels.
"""
