"""The entries of a model's tables, as frozen objects whose fields are the keys of a model file.

The annotations are the schema that `toml_tables.py` checks a file against, and the order of the fields is that in
which a model is saved.
"""

from collections.abc import Mapping
from typing import Any

import attrs

# An expression such as "1 - rho", or a plain number.
Arithmetic = str | float
# The expression of each stage, event or name.
Branches = Mapping[str, Arithmetic]

DATA = "data"  # the kind of a parameter that is read from a yearly table, and never estimated


@attrs.frozen(kw_only=True)
class Parameter:
    """A quantity that a model's expressions read, and that a fit estimates unless it is fixed.

    It is one of MARK's real parameters together with its rows of the design matrix, which `formula` gives.

    Parameters
    ----------
    kind : {"probability", "positive", "number", "real", "data"}, default "probability"
        Its range and link: a probability has the logit link, a positive value the log link, and a real value none.
        A "number" is of animals; it has the log link, and one value for each group of the catalogue. "data" is
        never estimated: it is the column of this name in the yearly table, such as a count of calves.
    about : str, optional
        What it means, in a few words.
    formula : str, optional
        How it varies on the link scale, as in R: "year", "sex + trend", "(1|year)" for a random effect of
        years, or "(1|id)" for a lifelong effect of each animal. Without one it is constant.
    fixed : float or mapping, optional
        A value that is not estimated, on the natural scale. A mapping fixes single values by their labels, as in
        ``{"1990": 0, "A,B": 0.1}``, and leaves the others free.
    free : (int, int), optional
        The first and last years in which it is estimated. In the others it is at `fixed`, which must be given.
    sd : mapping, optional
        Fixed standard deviations of the formula's random effects, on the link scale, as in ``{"year": 0.3}``.
    same_as : str, optional
        Another parameter, of the same kind, that this one equals.
    groups : tuple of str, optional
        The stages or groups of stages that are the levels of `stage` in the formula, in place of single stages.
    start : float, optional
        A usual value, on the natural scale and strictly inside its range, from which the search begins. For a "number",
        only its ratio to the other numbers counts.
    prior : str, optional
        The prior that `sample` gives each of its free values, such as "beta(20, 2)". `fit` does not use it.
    coefficients : mapping, optional
        Fixed coefficients of the formula (MARK's betas) by term, as in ``{"mass": 0}``.

    Examples
    --------
    >>> by_year = hmmcr.Parameter(formula="year", fixed={"2005": 0}, about="there was no survey in 2005")
    >>> variant = hmmcr.model("cjs").changed(parameters={"p": by_year})
    >>> variant.parameters["p"].formula, variant.parameters["p"].fixed
    ('year', {'2005': 0})
    """

    kind: str = "probability"
    about: str = ""
    formula: str | None = None
    fixed: float | Mapping[str, float] | None = None
    free: tuple[int, int] | None = None
    sd: Mapping[str, float] = attrs.Factory(dict)
    same_as: str | None = None
    groups: tuple[str, ...] = ()
    start: float | None = None
    prior: str | None = None
    coefficients: Mapping[str, float] = attrs.Factory(dict)


@attrs.frozen(kw_only=True)
class Stage:
    """A state that an animal is in for a year, as in a multistate model, though it need not be seen or be certain.

    Each year an animal may be seen in her stage. She then survives or dies, and a survivor moves as the model's
    `transitions` say. Each probability here is a number or an expression in the parameters.

    Parameters
    ----------
    survival : str or float
        The chance of living to next year. It is required, unless the stage is `like` another.
    about : str, optional
        What the stage is, in a few words.
    age : int, optional
        The age of its animals, which its expressions can read as `age`.
    ages : (int, int), optional
        In place of `age`, the youngest and oldest ages of a ladder. There is then a stage for each age, such as
        "immature[4]".
    sighting : str or float, optional
        The chance of being seen. The stage's row of `emissions` then says what is recorded given a sighting; with only
        one event, it needs no row.
    keeps_mark : str or float, optional
        The chance of staying recognisable on leaving the stage. The rest become "unrecognised", and can be catalogued
        again as new animals. By default no mark is lost.
    counted_as_marked : str or float, optional
        Replaces `keeps_mark` in the numbers never yet seen, and nowhere else. It serves to reproduce a paper whose
        equations differ there.
    found : str or float, optional
        The chance that a catalogued animal's death is found and reported, if she dies before next year (Seber's r).
        By default no death is found.
    like : str, optional
        Another stage. This one takes its ages and the five probabilities above, its emissions and births, and its level
        of each trait, except where it gives its own. It counts as that stage in groups, derived quantities and
        penalties. It does not take its transitions, nor a plain starting number or number of immigrants.
    not_in : tuple of str, optional
        The groups, derived quantities, penalties, parameters or tables ("emissions", "births", "initial", "immigrants")
        into which it does not follow the stage that it is `like`. For any stage that a variant adds, this also silences
        the warning that it has been left out of them.
    written_with : tuple of str, optional
        A record that hmmcr keeps for a stage that a variant adds: the groups, derived quantities and penalties that
        were written with or after it. Leave it unset.

    Examples
    --------
    Give resting females a second stage, which counts among the adults as the first does.

    >>> variant = hmmcr.model("three_stage").changed(
    ...     stages={"resting2": hmmcr.Stage(like="resting")},
    ...     transitions={
    ...         "resting": {"resting2": "beta", "receptive": "remainder"},
    ...         "resting2": {"receptive": 1},
    ...     },
    ... )
    >>> list(hmmcr.model(variant).stages)
    ['calf', 'immature', 'receptive', 'calving', 'resting', 'resting2']
    """

    survival: Arithmetic | None = None
    about: str = ""
    age: int | None = None
    ages: tuple[int, int] | None = None
    sighting: Arithmetic | None = None
    keeps_mark: Arithmetic | None = None
    counted_as_marked: Arithmetic | None = None
    like: str | None = None
    not_in: tuple[str, ...] = ()
    written_with: tuple[str, ...] | None = None
    found: Arithmetic | None = None


@attrs.frozen(kw_only=True)
class Event:
    """Something that can be recorded of an animal in a year: one of the symbols of an encounter history.

    "0", for not seen, and ".", for nobody looked, are part of every model and are not declared.

    Parameters
    ----------
    code : str, optional
        How histories write it. The event's name in the model also works, and case does not matter.
    about : str, optional
        What was seen, in a few words.
    default : bool, default False
        Whether a sighting that gives no event is this one. Only one event can be the default; a lone event always is.
    intervals : bool, default False
        Whether `check` compares the gaps between an animal's years with this event, such as calving intervals, with
        those that the model expects.

    Examples
    --------
    >>> hmmcr.model("three_stage").events["adult"]
    Event(code='1', about='seen with a calf', default=True, intervals=True)

    Suit the model to a catalogue that writes a calf as "K".

    >>> hmmcr.model("three_stage").changed(events={"calf": hmmcr.Event(code="K")}).events["calf"].code
    'K'
    """

    code: str | None = None
    about: str = ""
    default: bool = False
    intervals: bool = False


@attrs.frozen(kw_only=True)
class Strata:
    """Hidden classes that animals keep for life, as in the finite mixtures that MARK uses for heterogeneity.

    The classes can differ in two ways. A parameter's formula can use the name of the strata as a factor; or `spread`
    and `shifts` can space the classes evenly on the link scale, at the cost of one parameter. MARK's strata, which
    animals move between, are stages here.

    Parameters
    ----------
    levels : tuple of str
        The names of two or more classes.
    about : str, optional
        What the classes stand for, in a few words.
    shares : tuple of str or float, optional
        The share of the animals in each class, as numbers or expressions that sum to one. One can be "remainder".
        By default they are equal.
    spread : str, optional
        The parameter by which the classes differ. They lie at even steps from -spread to +spread.
    shifts : tuple of str, optional
        The parameters to which those steps are added, on their link scales. It goes together with `spread`.

    Examples
    --------
    Two classes that differ in their chance of being seen.

    >>> mixture = hmmcr.model("cjs").changed(
    ...     parameters={"p": {"formula": "boldness"}, "pi": hmmcr.Parameter(about="share of shy animals")},
    ...     strata={"boldness": hmmcr.Strata(levels=("shy", "bold"), shares=("pi", "remainder"))},
    ... )
    >>> hmmcr.model(mixture).strata["boldness"].levels
    ('shy', 'bold')
    """

    levels: tuple[str, ...]
    about: str = ""
    shares: tuple[Arithmetic, ...] = ()
    spread: str | None = None
    shifts: tuple[str, ...] = ()


@attrs.frozen(kw_only=True)
class Pairs:
    """The two events that are one sighting, of a mother together with her young.

    A simulation then sees the two together, and links between mothers and young in a catalogue can be used. The
    chance of each animal's own history does not change. The model must have `births`.

    Parameters
    ----------
    mother : str
        The name of the event that is recorded for the mother.
    young : str
        The name of the event that is recorded for her young.
    apart : str or float, default 0
        The chance that the two are apart, so that they cannot be seen as a pair.

    Examples
    --------
    >>> pairs = hmmcr.model("gray_whale").pairs
    >>> pairs.mother, pairs.young
    ('mother', 'accompanied_calf')
    >>> hmmcr.Pairs(mother="mother", young="accompanied_calf", apart=0.1)
    Pairs(mother='mother', young='accompanied_calf', apart=0.1)
    """

    mother: str
    young: str
    apart: Arithmetic = 0


@attrs.frozen(kw_only=True)
class Unmarked:
    """The animals that have no marks to know them by, and so can never be in a catalogue.

    With repeat visits, the numbers present are those of recognisable animals. This scales them up to a `total`.

    Parameters
    ----------
    share : str or float
        The share of the animals present that have no marks, as it is known from elsewhere, such as from photographs.
    se : str or float, default 0
        The standard error of that share.

    Examples
    --------
    >>> variant = hmmcr.model("closed").changed(unmarked=hmmcr.Unmarked(share=0.2, se=0.03))
    >>> variant.unmarked
    Unmarked(share=0.2, se=0.03)
    """

    share: Arithmetic
    se: Arithmetic = 0


@attrs.frozen(kw_only=True)
class Derived:
    """A quantity that is worked out from the parameters and numbers, and reported with its standard error.

    Where it needs neither `about` nor `by`, a model's `derived` can hold the bare expression instead.

    Parameters
    ----------
    value : str or float
        An expression in parameters, stages, groups and other derived quantities, each a series over the years; a stage
        or a group stands for its expected number. ``x[1990]``, ``x[first]`` and ``x[last]`` are single years. `mean`,
        `sd`, `sum`, `slope` and `growth` summarise `x` or ``x[1990:1999]``. ``lag(x, y)`` is last year's `x`, or `y` in
        the first year. ``moving(A, B)`` is the number that go from A to B by next year, ``years_until(A, B)`` the mean
        wait of survivors, and ``factor(p)`` the standardised random year effect of `p`.
    about : str, optional
        What it means, in a few words.
    by : str, optional
        A stage with `ages`. There is then one value for each age, and `value` reads only parameters, `age` and `year`.

    Examples
    --------
    >>> lifespan = hmmcr.Derived(value="-1 / log(mean(phi))", about="mean years of life left")
    >>> variant = hmmcr.model("cjs").changed(derived={"lifespan": lifespan})
    >>> hmmcr.model(variant).derived["lifespan"].value
    '-1 / log(mean(phi))'
    """

    value: Arithmetic
    about: str = ""
    by: str | None = None


@attrs.frozen(kw_only=True)
class Penalty:
    """A normal penalty, or prior, that holds some quantity near a value.

    It adds ``weight * sum((on - mean)**2) / (2 * sd**2)`` to the negative log-likelihood, where the sum is over the
    years of `on`. Each of the four is written as the `value` of a `Derived` is, so it can depend on the parameters.

    Parameters
    ----------
    on : str
        What is held, such as "rho", "p[first:first+2]" or "logit(mean(phi))". A summary of a parameter passes over the
        years in which no data read it or in which it is confounded, since those would take whatever value suits the
        penalty.
    mean : str or float
        The value that it is held near.
    sd : str or float
        How far it can stray, as a standard deviation on the scale of `on`.
    weight : str or float, default 1
        A multiplier of the whole penalty. With 0 it has no effect.
    about : str, optional
        Why it is there, in a few words.
    settled_by : mapping, optional
        Changes to the model, as `Model.changed` takes them. The mean and sd are then taken once, from a first fit of
        that changed model, and do not move with the parameters.

    Examples
    --------
    Hold survival near 0.9, the estimate of another study.

    >>> earlier_study = hmmcr.Penalty(on="mean(phi)", mean=0.9, sd=0.02)
    >>> variant = hmmcr.model("cjs").changed(penalties={"earlier_study": earlier_study})
    >>> hmmcr.model(variant).penalties["earlier_study"].sd
    0.02
    """

    on: str
    mean: Arithmetic
    sd: Arithmetic
    weight: Arithmetic = 1
    about: str = ""
    settled_by: Mapping[str, Any] | None = None


@attrs.frozen(kw_only=True)
class Option:
    """A setting that a model leaves to its user, who gives it to `model` or to `Model.with_options`.

    Wherever the option's name stands in braces in the model, as in "{weight}", its value is put in.

    Parameters
    ----------
    default : bool, float or str
        Its value until another is given. Without `choices`, an option whose default is a number takes only numbers.
    about : str, optional
        What it decides, in a few words.
    choices : mapping, optional
        The values that it can take, each with the changes that it makes to the model, as `Model.changed` takes them.

    Examples
    --------
    >>> by_year = {"parameters": {"p": {"formula": "year"}}}
    >>> effort = hmmcr.Option(default="steady", choices={"steady": {}, "varied": by_year})
    >>> variant = hmmcr.model("cjs").changed(options={"effort": effort})
    >>> hmmcr.model(variant, {"effort": "varied"}).options["effort"].default
    'varied'
    """

    default: bool | float | str
    about: str = ""
    choices: Mapping[str, Mapping[str, Any]] = attrs.Factory(dict)
