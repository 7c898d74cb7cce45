"""`hmmcr select` and `hmmcr sweep`."""

import argparse
import re
from collections.abc import Mapping
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING

from hmmcr.cli.catalogue_options import OPTIONS, add_reading_options, read_catalogue
from hmmcr.cli.model_options import add_fit_options, add_model, add_set, fit_arguments, model_of, pairs
from hmmcr.cli.registration import Commands, Output, command
from hmmcr.cli.saved_results import by_label, load_fit, save_tables, tables_json
from hmmcr.cli.worker_options import add_workers, executor_of
from hmmcr.support.errors import HmmcrError
from hmmcr.support.files import check_writable, write_csv
from hmmcr.support.text_tables import text_table

if TYPE_CHECKING:
    from hmmcr.fitting.fitted_model import Fit
    from hmmcr.graph.declaration import Model

OUT_HELP = "save the table as CSV; in a folder that exists, save every table and every new fit"


def add(commands: Commands) -> None:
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
    sweep.add_argument(
        "--over", required=True, metavar="NAME=a,b,...", help="an option's values or a penalty's weights"
    )
    for parser in (select, sweep):
        parser.add_argument("--out", metavar="FILE_OR_FOLDER", help=OUT_HELP)
        add_workers(parser)
        add_fit_options(parser)
        add_reading_options(parser)


def run_select(args: argparse.Namespace) -> Output:
    folder = _folder(args.out)
    from hmmcr.estimates.result_tables import as_rows
    from hmmcr.selection.criteria import average, check_criterion, select

    check_criterion(args.criterion, args.overdispersion)
    fits, failures = _fit_set(args, folder) if args.data else (_saved_fits(args), {})
    how = {"criterion": args.criterion, "overdispersion": args.overdispersion}
    averaged = average(fits, **how) if args.average else None
    ranking = averaged.ranking if averaged else select(fits, **how)
    result = {"criterion": ranking.attrs["criterion"], "models": by_label(ranking), "failures": failures}
    tables = {"ranking": as_rows(ranking)}
    if args.test:
        header, rows = tables["tests"] = _tests(fits, args.overdispersion)
        result["tests"] = [dict(zip(header, row, strict=True)) for row in rows]
    text = repr(averaged) if averaged else "\n\n".join(text_table(*table) for table in tables.values())
    for name, table in tables.items() if folder else ():
        write_csv(Path(args.out) / f"{name}.csv", *table)
    if averaged:
        result |= tables_json(averaged.estimates, averaged.abundance)
        if averaged.realised is not None:
            result["realised"] = by_label(averaged.realised)
            if folder:
                write_csv(folder / "average_realised.csv", *as_rows(averaged.realised))
        if args.out:
            save_tables(folder / "average.csv" if folder else args.out, averaged.estimates, averaged.abundance)
    elif args.out and not folder:
        write_csv(args.out, *tables["tests" if args.test else "ranking"])
    return Output(result, "\n".join([text, *(f"{label} could not be fitted." for label in failures)]))


def _saved_fits(args: argparse.Namespace) -> dict[str, "Fit"]:
    from hmmcr.graph.loading import shipped_names
    from hmmcr.selection.same_data import labelled

    given = [args.presets, args.set, *fit_arguments(args).values(), *(getattr(args, name) for name in OPTIONS)]
    models = [item for item in args.items if item.endswith(".toml") or item.partition(":")[0] in shipped_names()]
    if any(given) or models:
        raise HmmcrError("To fit models, give --data. Saved fits are ranked as they are, and take no options of a fit.")
    return dict(zip(labelled(args.items), map(load_fit, args.items), strict=True))


def _fit_set(args: argparse.Namespace, folder: Path | None) -> tuple[Mapping[str, "Fit"], dict[str, str]]:
    from hmmcr.selection.model_sets import fit_all

    models = [model for item in args.items for model in _presets(args, item)]
    catalogue, options = read_catalogue(args.data, args), fit_arguments(args)
    with executor_of(args) as executor:
        fits = fit_all(models, catalogue, executor=executor, **options)
    _save_fits(fits, folder)
    return fits, fits.failures


def _presets(args: argparse.Namespace, source: str) -> list["Model"]:
    from hmmcr.graph.loading import load

    if args.presets is None:
        return [model_of(args, source)]
    model = load(source)
    names = list(model.presets) if args.presets == "all" else [name.strip() for name in args.presets.split(",")]
    if not names:
        raise HmmcrError(f"--presets: {model.name} has none.")
    options = pairs(args.set, "--set", "OPTION=VALUE")
    return [model.preset(name).with_options(**options) for name in names]


def _tests(fits: Mapping[str, "Fit"], overdispersion: float | None) -> tuple[list[str], list[list[object]]]:
    from hmmcr.selection.criteria import LikelihoodRatio, likelihood_ratio

    if len(fits) < 2:
        raise HmmcrError("--test needs at least two fits.")
    rows = []
    for one, other in pairwise(fits):
        try:
            rows.append([one, other, *likelihood_ratio(fits[one], fits[other], overdispersion=overdispersion), ""])
        except HmmcrError as error:
            if len(fits) == 2:
                raise
            rows.append([one, other, *[None] * len(LikelihoodRatio._fields), str(error)])
    return ["model", "against", *LikelihoodRatio._fields, "note"], rows


def run_sweep(args: argparse.Namespace) -> Output:
    folder = _folder(args.out)
    ((over, values),) = pairs([args.over], "--over", "NAME=a,b,...").items()
    model, catalogue, options = model_of(args), read_catalogue(args.data, args), fit_arguments(args)

    from hmmcr.fitting.fit_summaries import fit_json
    from hmmcr.report.tidy import nested
    from hmmcr.selection.model_sets import side_by_side, sweep

    with executor_of(args) as executor:
        swept = sweep(model, catalogue, over, map(str.strip, values.split(",")), executor=executor, **options)
    _save_fits(swept.fits, folder)
    if args.out:
        header, rows = side_by_side("name", swept.estimates)
        write_csv(folder / "sweep.csv" if folder else args.out, header, rows + side_by_side("name", swept.parts)[1])
    result = {"estimates": nested(swept.estimates), "parts": nested(swept.parts), "failures": swept.fits.failures}
    if args.json:  # only then are the fits' intervals read
        result["fits"] = {label: fit_json(fit) for label, fit in swept.fits.items()}
    return Output(result, repr(swept))


def _folder(out: str | None) -> Path | None:
    """The folder, if `--out` is one. A file that cannot be written is refused now, before the work."""
    if out and Path(out).is_dir():
        return Path(out)
    if out and out.endswith(("/", "\\")):
        raise HmmcrError(f"{out}: the folder does not exist.")
    if out:
        check_writable(out)
    return None


def _save_fits(fits: Mapping[str, "Fit"], folder: Path | None) -> None:
    from hmmcr.selection.same_data import labelled

    if folder:
        names = labelled(re.sub(r"[^\w.=-]+", "_", label).strip("_.") for label in fits)
        for name, fit in zip(names, fits.values(), strict=True):
            fit.save(folder / f"{name}.nc")
