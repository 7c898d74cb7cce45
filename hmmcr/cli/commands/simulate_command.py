"""`hmmcr loglik`, `hmmcr project` and `hmmcr simulate`: a model at given values."""

import argparse

from hmmcr.cli.catalogue_options import add_reading_options
from hmmcr.cli.flag_values import year_range
from hmmcr.cli.model_options import add_drop_impossible, add_likelihood, add_model, model_of
from hmmcr.cli.registration import Commands, Output, command
from hmmcr.cli.table_output import csv_text, records
from hmmcr.cli.value_options import (
    add_design,
    add_params,
    add_years,
    evaluation_of,
    params_of,
    planned_visits,
    unsurveyed_years,
)
from hmmcr.support.spreadsheets import write_table
from hmmcr.support.text_tables import text_table


def add(commands: Commands) -> None:
    """Declare `loglik`, `project` and `simulate`."""
    loglik = command(commands, "loglik", "The log-likelihood of a catalogue at given values.", run_loglik)
    project = command(commands, "project", "Expected numbers by stage and year at given values.", run_project)
    simulate = command(commands, "simulate", "Simulate a catalogue, animal by animal.", run_simulate)
    for parser in (loglik, project, simulate):
        add_model(parser)
        add_params(parser, required=True)

    loglik.add_argument("data", metavar="DATA", help="the catalogue")
    add_likelihood(loglik)
    add_drop_impossible(loglik)
    add_reading_options(loglik)

    for parser in (project, simulate):
        add_years(parser, required=True)
        parser.add_argument("--out", metavar="FILE", help="save the table as CSV or .xlsx")
    simulate.add_argument("--seed", type=int, required=True, metavar="N")
    add_design(simulate)


def run_loglik(args: argparse.Namespace) -> Output:
    """The log-likelihood, with nothing fitted."""
    loglik = evaluation_of(args).loglik
    return Output({"loglik": loglik}, f"Log-likelihood: {loglik:.6f}")


def run_project(args: argparse.Namespace) -> Output:
    """The expected numbers by year, and the derived quantities that are single values."""
    from hmmcr.estimates.given_values import projection

    projected = projection(model_of(args), params_of(args), year_range(args.years), unsurveyed_years(args))
    years = projected["year"].values.tolist()
    series = {}
    single_values = {}
    for name, values in projected.items():
        if values.dims:
            series[str(name)] = values.values.tolist()
        else:
            single_values[str(name)] = float(values)
    if args.out:
        write_table(args.out, ["year", *series], zip(years, *series.values(), strict=True))

    totals = {name: values for name, values in series.items() if "[" not in name}  # without single ages or groups
    lines = [text_table(["year", *totals], zip(years, *totals.values(), strict=True))]
    lines += [f"{name}: {value:.4g}" for name, value in single_values.items()]
    abundance = {name: dict(zip(years, values, strict=True)) for name, values in series.items()}
    # The key `growth_rate` is always there; a model that derives it gives it a value.
    return Output({"growth_rate": None, **single_values, "abundance": abundance}, "\n".join(lines))


def run_simulate(args: argparse.Namespace) -> Output:
    """Save the simulated catalogue, or else print it."""
    from hmmcr.api import simulate
    from hmmcr.data.writing import table

    no_survey = unsurveyed_years(args)
    catalogue = simulate(
        model_of(args),
        params_of(args),
        year_range(args.years),
        seed=args.seed,
        no_survey=no_survey,
        releases=args.releases,
        known_traits=args.known_traits,
        visits=planned_visits(args),
    )
    if args.out:
        catalogue.save(args.out)
        return Output(catalogue.summary(), f"Saved {catalogue.animals} simulated animals in {args.out}.")
    # A catalogue can be long, so only the form that is printed is made.
    header, rows = table(catalogue)
    if args.json:
        return Output(catalogue.summary() | {"rows": records(header, rows)}, "")
    return Output({}, csv_text(header, rows))
