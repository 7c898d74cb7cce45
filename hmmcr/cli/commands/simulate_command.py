"""`hmmcr loglik`, `hmmcr project` and `hmmcr simulate`: a model at given values."""

import argparse
from typing import TYPE_CHECKING

from hmmcr.cli.catalogue_options import add_reading_options, read_catalogue
from hmmcr.cli.model_options import add_likelihood, add_model, model_of, numbers, pairs, year_range
from hmmcr.cli.registration import Commands, Output, command, csv_output
from hmmcr.support.files import PathLike, write_csv
from hmmcr.support.text_tables import text_table

if TYPE_CHECKING:
    from hmmcr.estimates.given_values import Evaluation


def add(commands: Commands) -> None:
    loglik = command(commands, "loglik", "The log-likelihood of a catalogue at given values.", run_loglik)
    project = command(commands, "project", "Expected numbers by stage and year at given values.", run_project)
    simulate = command(commands, "simulate", "Simulate a catalogue, animal by animal.", run_simulate)
    for parser in (loglik, project, simulate):
        add_model(parser)
        add_params(parser, required=True)
    loglik.add_argument("data", metavar="DATA", help="the catalogue")
    add_likelihood(loglik)
    add_reading_options(loglik)
    for parser in (project, simulate):
        add_years(parser, required=True)
        parser.add_argument("--out", metavar="FILE", help="save the table as CSV")
    simulate.add_argument("--seed", type=int, required=True, metavar="N")
    add_design(simulate)


def add_params(parser: argparse.ArgumentParser, required: bool) -> None:
    parser.add_argument("--params", required=required, metavar="FILE", help="JSON values on the natural scale")
    parser.add_argument("--fix", action="append", default=[], metavar="NAME=VALUE", help="in place of the file's value")


def add_years(parser: argparse.ArgumentParser, required: bool) -> None:
    parser.add_argument("--years", required=required, metavar="A:B", help="the first and the last year")
    parser.add_argument(
        "--no-survey", action="append", default=[], metavar="YEAR", help="nobody looks that year; repeatable"
    )


def add_design(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--releases",
        type=int,
        default=100,
        metavar="N",
        help="new animals a year, if there is no population (default: 100)",
    )
    parser.add_argument(
        "--known-traits", type=float, default=1.0, metavar="SHARE", help="of animals whose sex is recorded (default: 1)"
    )


def skipped_years(args: argparse.Namespace) -> list[int]:
    return [
        numbers(year, "--no-survey", "a year", kind=int) for text in args.no_survey or () for year in text.split(",")
    ]


def params_of(args: argparse.Namespace) -> dict[str, object] | PathLike:
    from hmmcr.graph.changes import read_params

    fixed = {
        name: numbers(text, f"--fix {name}", "a number")
        for name, text in pairs(args.fix, "--fix", "NAME=VALUE").items()
    }
    return {**read_params(args.params), **fixed} if fixed else args.params


def evaluation_of(args: argparse.Namespace) -> "Evaluation":
    model, catalogue = model_of(args), read_catalogue(args.data, args)

    from hmmcr.api import evaluate

    return evaluate(model, catalogue, params_of(args), likelihood=args.likelihood, drop_impossible=args.drop_impossible)


def run_loglik(args: argparse.Namespace) -> Output:
    loglik = evaluation_of(args).loglik
    return Output({"loglik": loglik}, f"Log-likelihood: {loglik:.6f}")


def run_project(args: argparse.Namespace) -> Output:
    from hmmcr.estimates.given_values import projection

    model = model_of(args)
    numbers = projection(model, params_of(args), year_range(args.years), skipped_years(args))
    years = numbers["year"].values.tolist()
    series = {str(name): values.values.tolist() for name, values in numbers.items() if values.dims}
    scalars = {str(name): float(values) for name, values in numbers.items() if not values.dims}
    if args.out:
        write_csv(args.out, ["year", *series], zip(years, *series.values(), strict=True))
    brief = {name: values for name, values in series.items() if "[" not in name}
    text = text_table(["year", *brief], list(zip(years, *brief.values(), strict=True)))
    abundance = {name: dict(zip(years, values, strict=True)) for name, values in series.items()}
    result = {"growth_rate": None, **scalars, "abundance": abundance}
    return Output(result, "\n".join([text, *(f"{name}: {value:.4g}" for name, value in scalars.items())]))


def run_simulate(args: argparse.Namespace) -> Output:
    from hmmcr.api import simulate
    from hmmcr.data.writing import table

    design = {"no_survey": skipped_years(args), "releases": args.releases, "known_traits": args.known_traits}
    catalogue = simulate(model_of(args), params_of(args), year_range(args.years), seed=args.seed, **design)
    if args.out:
        catalogue.save(args.out)
        return Output(catalogue.summary(), f"Saved {catalogue.animals} simulated animals in {args.out}.")
    header, rows = table(catalogue)
    if args.json:
        return Output(catalogue.summary() | {"rows": [dict(zip(header, row, strict=True)) for row in rows]}, "")
    return csv_output(header, rows, None)
