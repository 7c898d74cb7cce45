"""The sampler against the simulator, which shares none of its algebra."""

from functools import cache

import numpy as np
import pytest

from hmmcr.bayes.individual_model import IndividualModel
from hmmcr.bayes.individual_sampler import run_chain
from hmmcr.support.errors import HmmcrWarning
from tests.bayes import tiny_families

BATCHES, DRAWS, RUNS = 16, 1500, 25
CATALOGUES = {
    tiny_families.PAIRED: [("0O",), ("O0", "0L"), ("M0", "C0", "0O"), ("M0", "C0")],
    tiny_families.ALIKE: [("O0", "0L"), ("0M", "0C")],
    tiny_families.FADING: [("L00", "00O"), ("O00", "00L")],
}


@cache
def rejected(text):
    binding = tiny_families.bound(text, CATALOGUES[text][0])
    return tiny_families.by_rejection(binding, CATALOGUES[text], BATCHES, np.random.default_rng(1))


def scores(text, histories, kept, **columns):
    """How far the sampler's means lie from those of the kept simulations, in standard errors."""
    model = IndividualModel(tiny_families.bound(text, histories, **columns), tiny_families.PRIORS)
    drawn = run_chain(model, model.binding.start, DRAWS, 100, np.random.default_rng(2), lambda: None)

    def numbers(each):
        realised = each.realised.reshape(len(each.points), -1)
        return np.hstack([each.points, each.points**2, realised, each.realised.sum(axis=2) ** 2])

    ours, theirs = numbers(drawn), numbers(kept)
    variance = ours.reshape(RUNS, -1, ours.shape[1]).mean(axis=1).var(axis=0, ddof=1) / RUNS
    variance += np.vstack([ours, theirs]).var(axis=0) / len(theirs)
    found = [(ours.mean(axis=0) - theirs.mean(axis=0)) / np.sqrt(variance + 1e-12)]

    def compare(chance, share):
        pooled = (chance * DRAWS + share * len(theirs)) / (DRAWS + len(theirs))
        # Successive draws are correlated, so they count half.
        error = np.sqrt(pooled * (1 - pooled) * (2 / DRAWS + 1 / len(theirs)) + 1e-12)
        found.append(np.ravel((chance - share) / error))

    stages = np.arange(model.space.stages + ("unrecognised" in model.stage_names))
    columns = [*stages[: model.space.stages], -2][: len(stages)]
    compare(
        drawn.stages[..., columns] / DRAWS,
        (kept.stages[:, :, model.binding.frame.covered, None] == stages).mean(axis=0),
    )
    for young in {young for young, _ in drawn.mothers}:
        for mother in range(-1, len(histories)):
            compare(drawn.mothers[young, mother] / DRAWS, (kept.mothers[:, young] == mother).mean())
    return np.concatenate(found)


def assert_agree(text, histories, kept, **columns):
    assert len(kept.points) > 100
    found = scores(text, histories, kept, **columns)
    assert abs(found).max() < 4


@pytest.mark.parametrize(
    ("text", "number"),
    [(text, k) for text, each in CATALOGUES.items() for k in range(len(each))],
    ids=lambda value: {
        tiny_families.PAIRED: "paired",
        tiny_families.ALIKE: "alike",
        tiny_families.FADING: "fading",
    }.get(value),
)
def test_parameters_numbers_stages_and_mothers_agree(text, number):
    assert_agree(text, CATALOGUES[text][number], rejected(text)[number])


def test_a_known_link_and_a_known_sex_condition_the_posterior():
    histories, kept = CATALOGUES[tiny_families.PAIRED][1], rejected(tiny_families.PAIRED)[1]
    wanted = (kept.mothers[:, 1] == 0) & (kept.stages[:, 1, -1] == 0)
    assert_agree(
        tiny_families.PAIRED,
        histories,
        tiny_families.Kept(*(each[wanted] for each in kept)),
        mothers=np.array(["", "a"]),
        covariates={"sex": np.array(["", "F"])},
    )


@pytest.mark.parametrize(("place", "event"), [(0, "mother"), (1, "calf")])
def test_a_pair_without_its_partner_is_a_pair_with_one_record_lost(place, event):
    histories, kept = CATALOGUES[tiny_families.PAIRED][3], rejected(tiny_families.PAIRED)[3]
    kept = kept._replace(stages=kept.stages[:, [place]], mothers=np.full((len(kept.points), 1), -1))
    with pytest.warns(HmmcrWarning, match=f"lack the partner's record(.|\n)*2001, '{event}': 1 of a"):
        assert_agree(tiny_families.PAIRED, [histories[place]], kept)
