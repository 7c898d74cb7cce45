"""`hmmcr stages`."""

import argparse
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

from hmmcr.cli.catalogue_options import add_reading_options, has_reading_options
from hmmcr.cli.model_options import add_drop_impossible, add_likelihood, add_model, add_seed
from hmmcr.cli.registration import Commands, Output, command
from hmmcr.cli.table_output import csv_text, records
from hmmcr.cli.value_options import add_params, evaluation_of
from hmmcr.support.errors import HmmcrError
from hmmcr.support.spreadsheets import write_table

if TYPE_CHECKING:
    import xarray as xr

    from hmmcr.bayes.posterior import Posterior
    from hmmcr.estimates.given_values import Evaluation
    from hmmcr.fitting.fitted_model import Fit


def add(commands: Commands) -> None:
    """Declare `stages`."""
    parser = command(commands, "stages", "Each animal's stage probabilities by year, as tidy CSV.", run)
    add_model(parser, "a saved fit; or a model, with DATA and --params")
    parser.add_argument("data", metavar="DATA", nargs="?", help="the catalogue, if a model is given")
    add_params(parser, required=False)
    parser.add_argument("--id", action="append", metavar="ID", help="only this animal; repeatable")
    instead = parser.add_mutually_exclusive_group()
    instead.add_argument("--traits", action="store_true", help="instead give sex, strata and year of birth")
    instead.add_argument("--effects", action="store_true", help="instead give each animal's own effect from (1|id)")
    instead.add_argument(
        "--paths", action="store_true", help="instead give the most likely path, or --draws sampled ones"
    )
    parser.add_argument("--draws", type=int, metavar="N", help="average over this many draws of a fit's parameters")
    add_seed(parser, "the draws")
    parser.add_argument("--out", metavar="FILE", help="save the table as CSV or .xlsx")
    add_likelihood(parser)
    add_drop_impossible(parser)
    add_reading_options(parser)


def run(args: argparse.Namespace) -> Output:
    """Stage probabilities, paths or traits. They can run to millions of rows, so only the form that is used is made."""
    from hmmcr.fitting.arguments import as_seed
    from hmmcr.report.tidy import nested, tidy_rows

    source = _source(args)
    drawing: dict[str, Any] = {}
    if args.draws is not None:
        drawing = {"draws": args.draws, "seed": as_seed(args.seed)}

    if args.effects:
        header = ["id", "parameter", "effect", "se"]
        rows: Iterable[Any] = _effect_rows(source.traits(args.id, **drawing))
        as_json: dict[str, Any] = {"effects": records(header, rows)}
    elif args.traits:
        traits = source.traits(args.id, **drawing)
        traits = traits.drop_vars([name for name in traits if str(name).startswith(_EFFECT)])  # no probabilities
        as_json = _traits_by_animal(traits) if args.json else {}
        header = ["id", "trait", "level", "probability"]
        rows = _trait_rows(traits)
    else:
        array = source.paths(args.id, **drawing) if args.paths else source.stages(args.id, **drawing)
        as_json = nested(array) if args.json else {}
        header = [str(name) for name in (*array.dims, array.name)]
        rows = tidy_rows(array)
    return Output(as_json, _saved_or_printed(args, header, rows))


def _source(args: argparse.Namespace) -> "Evaluation | Fit | Posterior":
    """A model and a catalogue at given values, or else a saved fit or posterior."""
    if args.data and args.params:
        if args.draws and not args.paths:
            raise HmmcrError("--draws: given values have no uncertainty to draw from; use a fit.")
        return evaluation_of(args)
    for_a_model = (args.data, args.params, args.fix, args.set, args.likelihood)
    if any(for_a_model) or has_reading_options(args):
        raise HmmcrError("Give a saved fit alone, since it holds its model and data; or a model, DATA and --params.")

    from hmmcr.api import load

    return load(args.model)


_EFFECT = "effect_on_"


def _effect_rows(traits: "xr.Dataset") -> list[tuple[Any, ...]]:
    """Id, parameter, the animal's own effect on the link scale, and its error."""
    names = [str(name) for name in traits if str(name).startswith(_EFFECT) and f"{name}_se" in traits]
    if not names:
        raise HmmcrError("--effects: no formula of this model has (1|id).")
    rows = []
    for name in names:
        columns = (traits[column].values.tolist() for column in ("id", name, f"{name}_se"))
        for animal, effect, se in zip(*columns, strict=True):
            rows.append((animal, name.removeprefix(_EFFECT), effect, se))
    return rows


def _traits_by_animal(traits: "xr.Dataset") -> dict[str, Any]:
    """By id, then by trait, then by level."""
    from hmmcr.report.tidy import nested

    by_trait = {name: nested(values) for name, values in traits.items()}
    by_animal = {}
    for animal in traits["id"].values.tolist():
        by_animal[animal] = {name: by_id[animal] for name, by_id in by_trait.items()}
    return by_animal


def _trait_rows(traits: "xr.Dataset") -> Iterator[tuple[Any, ...]]:
    """Id, trait, level and probability. A trait with one value for each animal has a blank level."""
    from hmmcr.report.tidy import tidy_rows

    for name, values in traits.items():
        for animal, *levels, probability in tidy_rows(values):
            if not levels:
                levels = [""]
            yield (animal, name, *levels, probability)


def _saved_or_printed(args: argparse.Namespace, header: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    """Save the table if there is a file for it, and give the text to print."""
    if args.out:
        write_table(args.out, header, rows)
        return f"Saved {args.out}."
    return "" if args.json else csv_text(header, rows)
