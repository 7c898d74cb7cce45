"""The `terms` column of a ranking: what sets each model apart from the others."""

from collections import Counter
from numbers import Real
from typing import NamedTuple

from hmmcr.graph.declaration import Model, Parameter


class _Treatment(NamedTuple):
    """How one model treats one parameter."""

    parameter: str
    text: str
    is_fixed: bool = False


def distinguishing_terms(models: list[Model]) -> list[str]:
    """For each model: its formulas and free parameters that not all share, and its own fixed values."""
    treatments_by_model = []
    models_with: Counter[_Treatment] = Counter()
    for model in models:
        treatments = [_treatment(name, parameter) for name, parameter in model.parameters.items()]
        treatments_by_model.append(treatments)
        models_with.update(treatments)
    distinct_fixed_values = Counter(treatment.parameter for treatment in models_with if treatment.is_fixed)

    def is_telling(treatment: _Treatment) -> bool:
        # Where all the models that fix a parameter agree on its value, it is enough to name it in those that free it.
        if treatment.is_fixed and distinct_fixed_values[treatment.parameter] == 1:
            return False
        return models_with[treatment] < len(models)

    terms = []
    for treatments in treatments_by_model:
        terms.append(", ".join(treatment.text for treatment in treatments if is_telling(treatment)))
    return terms


def _treatment(name: str, parameter: Parameter) -> _Treatment:
    """A tie, a formula, a fixed value or, for a parameter that is simply estimated, its bare name."""
    if parameter.same_as:
        return _Treatment(name, f"{name} ~ {parameter.same_as}")
    if parameter.formula not in (None, "1"):
        return _Treatment(name, f"{name} ~ {parameter.formula}")
    if isinstance(parameter.fixed, Real) and not parameter.free:
        return _Treatment(name, f"{name} = {parameter.fixed:g}", is_fixed=True)
    return _Treatment(name, name)
