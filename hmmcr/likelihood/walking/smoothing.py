"""The states of catalogued animals, given all that is known of them.

A *state* here is a class and a stage, or after those a gone state. The chain's own copies for what an animal remembers
are added together.
"""

import numpy as np

from hmmcr.kernels import paths
from hmmcr.likelihood.animals import Walk
from hmmcr.likelihood.walking.chain import Chain
from hmmcr.tape.terms import Array

NOT_FOLLOWED = -1


def smoothed_states(chain: Chain, walk: Walk, living: int) -> Array:
    """(animals, years, states): the chance of each, and zero outside her walk. `living` is classes times stages."""
    animals, years = walk.symbols.shape
    chances = np.zeros((animals, years, chain.masks.shape[1]))
    paths.smooth(chain.for_kernels(), walk.symbols, walk.facts, chances)
    if chain.gone == living:
        return chances
    by_copy = chances[:, :, : chain.gone].reshape(animals, years, -1, living)
    return np.concatenate([by_copy.sum(axis=2), chances[:, :, chain.gone :]], axis=2)


def traced_states(chain: Chain, walk: Walk, living: int, uniforms: Array, most_likely: bool = False) -> Array:
    """(animals, draws, years), as the `uniforms` are: sampled paths, or the most likely. NOT_FOLLOWED outside them."""
    states = np.full(uniforms.shape, NOT_FOLLOWED, np.int32)
    paths.trace_paths(chain.for_kernels(), walk.symbols, walk.facts, most_likely, uniforms, states)
    if chain.gone == living:
        return states
    without_copies = np.where(states < chain.gone, states % living, states - chain.gone + living)
    return np.where(states == NOT_FOLLOWED, NOT_FOLLOWED, without_copies)
