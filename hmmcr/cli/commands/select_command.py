"""`hmmcr select` and `hmmcr sweep`: several models of one catalogue."""

import argparse
import re
from collections.abc import Mapping
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hmmcr.cli.catalogue_options import add_reading_options, has_reading_options, read_catalogue
from hmmcr.cli.flag_values import pairs
from hmmcr.cli.model_options import add_fit_options, add_model, add_set, fit_arguments, model_of, set_options_of
from hmmcr.cli.output_folders import save_in_folder
from hmmcr.cli.registration import Commands, Output, command
from hmmcr.cli.saved_results import load_rival_fits
from hmmcr.cli.table_output import by_label, records, save_tables, tables_json
from hmmcr.cli.worker_options import add_workers, executor_of
from hmmcr.support.errors import HmmcrError
from hmmcr.support.files import check_writable
from hmmcr.support.spreadsheets import write_table
from hmmcr.support.text_tables import text_table

if TYPE_CHECKING:
    import xarray as xr

    from hmmcr.estimates.result_tables import Rows
    from hmmcr.fitting.fitted_model import Fit
    from hmmcr.graph.declaration import Model
    from hmmcr.selection.model_sets import FitSet

_OVER_FORM = "NAME=a,b,..."


def add(commands: Commands) -> None:
    """Declare `select` and `sweep`."""
    select = command(commands, "select", "Rank, test or average several models of one catalogue.", run_select)
    select.add_argument("items", nargs="+", metavar="FIT_OR_MODEL", help="saved fits or, with --data, models to fit")
    select.add_argument("--data", metavar="DATA", help="the catalogue to fit them to")
    select.add_argument("--presets", metavar="A,B,...", help="fit these presets of each model, or 'all'")
    select.add_argument(
        "--criterion",
        metavar="NAME",
        help="aic, aicc, qaic, qaicc, composite_aic or, the default with random effects, conditional_aic",
    )
    select.add_argument("--overdispersion", type=float, metavar="C", help="the factor for qaic and qaicc")
    extra = select.add_mutually_exclusive_group()
    extra.add_argument("--average", action="store_true", help="average the estimates over the models")
    extra.add_argument("--test", action="store_true", help="likelihood-ratio tests of each model against the next")
    add_set(select)

    sweep = command(commands, "sweep", "Fit a model at several weights or options, side by side.", run_sweep)
    add_model(sweep)
    sweep.add_argument("data", metavar="DATA", help="the catalogue")
    sweep.add_argument("--over", required=True, metavar=_OVER_FORM, help="an option's values or a penalty's weights")

    for parser in (select, sweep):
        parser.add_argument(
            "--out",
            metavar="FILE_OR_FOLDER",
            help="save the table as CSV or .xlsx; in a folder that exists, save every table and every new fit",
        )
        add_workers(parser)
        add_fit_options(parser)
        add_reading_options(parser)


def run_select(args: argparse.Namespace) -> Output:
    """Fit the models or load the saved fits; then rank them, and perhaps test or average them."""
    folder = _output_folder(args.out)

    from hmmcr.selection.criteria import check_criterion

    check_criterion(args.criterion, args.overdispersion)
    fits: Mapping[str, Fit]
    if args.data:
        fits = _fit_models(args)
        failures = fits.failures
        if folder:
            _save_fits(fits, folder)
    else:
        fits = _saved_fits(args)
        failures = {}

    summarise = _averaged if args.average else _ranked
    output = summarise(args, fits, failures, folder)
    unfitted = [f"{label} could not be fitted." for label in failures]
    return Output(output.json, "\n".join([output.text, *unfitted]))


def _ranking_json(ranking: "xr.Dataset", failures: dict[str, str]) -> dict[str, Any]:
    return {"criterion": ranking.attrs["criterion"], "models": by_label(ranking), "failures": failures}


def _ranked(
    args: argparse.Namespace, fits: Mapping[str, "Fit"], failures: dict[str, str], folder: Path | None
) -> Output:
    """The ranking and any tests. A single file gets the tests, if they are asked for."""
    from hmmcr.estimates.result_tables import as_rows
    from hmmcr.selection.criteria import select

    ranking = select(fits, criterion=args.criterion, overdispersion=args.overdispersion)
    as_json = _ranking_json(ranking, failures)
    tables = {"ranking": as_rows(ranking)}
    if args.test:
        tables["tests"] = _likelihood_ratio_tests(fits, args.overdispersion)
        as_json["tests"] = records(*tables["tests"])
    if folder:
        save_in_folder(folder, tables)
    elif args.out:
        header, rows = tables["tests" if args.test else "ranking"]
        write_table(args.out, header, rows)
    return Output(as_json, "\n\n".join(text_table(header, rows) for header, rows in tables.values()))


def _averaged(
    args: argparse.Namespace, fits: Mapping[str, "Fit"], failures: dict[str, str], folder: Path | None
) -> Output:
    """The ranking and the averaged estimates. A single file gets the estimates."""
    from hmmcr.estimates.result_tables import as_rows
    from hmmcr.selection.criteria import average

    averaged = average(fits, criterion=args.criterion, overdispersion=args.overdispersion)
    as_json = _ranking_json(averaged.ranking, failures) | tables_json(averaged.estimates, averaged.abundance)
    tables = {"ranking": as_rows(averaged.ranking)}
    if averaged.realised is not None:
        as_json["realised"] = by_label(averaged.realised)
        tables["average_realised"] = as_rows(averaged.realised)
    if folder:
        save_in_folder(folder, tables)
        save_tables(folder / "average.csv", averaged.estimates, averaged.abundance)
    elif args.out:
        save_tables(args.out, averaged.estimates, averaged.abundance)
    return Output(as_json, repr(averaged))


def _saved_fits(args: argparse.Namespace) -> dict[str, "Fit"]:
    """The items as saved fits. Any sign that they were meant as models to fit is refused."""
    fit_options = [args.presets, args.set, *fit_arguments(args).values()]
    names_a_model = any(_is_model(item) for item in args.items)
    if any(fit_options) or has_reading_options(args) or names_a_model:
        raise HmmcrError("To fit models, give --data. Saved fits are ranked as they are, and take no options of a fit.")
    return load_rival_fits(args.items)


def _is_model(item: str) -> bool:
    from hmmcr.graph.loading import shipped_names

    name, _, _preset = item.partition(":")
    return item.endswith(".toml") or name in shipped_names()


def _fit_models(args: argparse.Namespace) -> "FitSet":
    from hmmcr.selection.model_sets import fit_all

    models = []
    for item in args.items:
        models += _models_of(args, item)
    forms = [model.histories for model in models]
    catalogue = read_catalogue(args.data, args, next(filter(None, forms), None))
    options = fit_arguments(args)
    with executor_of(args) as executor:
        return fit_all(models, catalogue, executor=executor, **options)


def _models_of(args: argparse.Namespace, source: str) -> list["Model"]:
    """The model at `source`, or those of its presets that are asked for."""
    from hmmcr.graph.loading import load

    if args.presets is None:
        return [model_of(args, source)]
    model = load(source)
    presets = list(model.presets) if args.presets == "all" else _comma_separated(args.presets)
    if not presets:
        raise HmmcrError(f"--presets: {model.name} has none.")
    options = set_options_of(args)
    return [model.preset(preset).with_options(**options) for preset in presets]


def _comma_separated(text: str) -> list[str]:
    return [part.strip() for part in text.split(",")]


def _likelihood_ratio_tests(fits: Mapping[str, "Fit"], overdispersion: float | None) -> "Rows":
    """Each fit against the next. Among several pairs, one that cannot be tested gets a note, and the rest go on."""
    from hmmcr.selection.criteria import LikelihoodRatio, likelihood_ratio

    if len(fits) < 2:
        raise HmmcrError("--test needs at least two fits.")
    rows: list[list[Any]] = []
    for one, other in pairwise(fits):
        try:
            test = likelihood_ratio(fits[one], fits[other], overdispersion=overdispersion)
        except HmmcrError as error:
            if len(fits) == 2:
                raise
            blanks = [None] * len(LikelihoodRatio._fields)
            rows.append([one, other, *blanks, str(error)])
        else:
            rows.append([one, other, *test, ""])
    return ["model", "against", *LikelihoodRatio._fields, "note"], rows


def run_sweep(args: argparse.Namespace) -> Output:
    """Fit one model at each value of an option or a weight."""
    folder = _output_folder(args.out)
    swept_name, values = pairs([args.over], "--over", _OVER_FORM).popitem()
    model = model_of(args)
    catalogue = read_catalogue(args.data, args, model.histories)
    options = fit_arguments(args)

    from hmmcr.fitting.fit_summaries import fit_json
    from hmmcr.report.tidy import nested
    from hmmcr.selection.model_sets import side_by_side, sweep

    with executor_of(args) as executor:
        swept = sweep(model, catalogue, swept_name, _comma_separated(values), executor=executor, **options)
    if folder:
        _save_fits(swept.fits, folder)
    if args.out:
        header, estimate_rows = side_by_side("name", swept.estimates)
        _, part_rows = side_by_side("name", swept.parts)
        write_table(folder / "sweep.csv" if folder else args.out, header, estimate_rows + part_rows)
    as_json = {"estimates": nested(swept.estimates), "parts": nested(swept.parts), "failures": swept.fits.failures}
    if args.json:  # only then are the fits' intervals read
        as_json["fits"] = {label: fit_json(fit) for label, fit in swept.fits.items()}
    return Output(as_json, repr(swept))


def _output_folder(out: str | None) -> Path | None:
    """The folder, if `--out` is one. A file that cannot be written is refused now, before the work."""
    if not out:
        return None
    if Path(out).is_dir():
        return Path(out)
    if out.endswith(("/", "\\")):
        raise HmmcrError(f"{out}: the folder does not exist.")
    check_writable(out)
    return None


def _save_fits(fits: Mapping[str, "Fit"], folder: Path) -> None:
    """Each under its label, made safe and distinct as a file's name."""
    from hmmcr.selection.same_data import labelled

    safe_names = [re.sub(r"[^\w.=-]+", "_", label).strip("_.") for label in fits]
    for name, fit in zip(labelled(safe_names), fits.values(), strict=True):
        fit.save(folder / f"{name}.nc")
