"""`hmmcr compare`, `hmmcr joint` and `hmmcr borrow`: several populations."""

import argparse

from hmmcr.cli.model_options import add_model, add_seed, add_starts, model_of
from hmmcr.cli.output_folders import check_folder_or_workbook, save_in_folder
from hmmcr.cli.registration import Commands, Output, command
from hmmcr.cli.saved_results import load_fit, load_fits
from hmmcr.cli.table_output import by_label
from hmmcr.support.errors import HmmcrError
from hmmcr.support.files import check_writable
from hmmcr.support.spreadsheets import names_a_workbook, write_table
from hmmcr.support.text_tables import text_table


def add(commands: Commands) -> None:
    """Declare `compare`, `joint` and `borrow`."""
    compare = command(commands, "compare", "Fits side by side, with each one's difference from the first.", run_compare)
    compare.add_argument("fits", nargs="+", metavar="FIT", help="saved fits, of any models and years")
    compare.add_argument("--everything", action="store_true", help="add the values of each year and age")
    compare.add_argument("--out", metavar="FILE", help="save the table as CSV or .xlsx")

    joint = command(commands, "joint", "Fit populations together, and test the parameters they share.", run_joint)
    joint.add_argument("fits", nargs="+", metavar="FIT", help="each population's saved, separate fit")
    _add_names(joint, "--share", "a parameter, one value such as phi[A], or a spread such as sd(beta)")
    add_starts(joint)
    add_seed(joint, "the starts")
    joint.add_argument(
        "--out",
        metavar="FOLDER",
        help="save each population as NAME-joint.nc, and the tables as CSV; NAME.xlsx gets the tables alone",
    )

    borrow = command(commands, "borrow", "Give a model parameters from another population's fit.", run_borrow)
    add_model(borrow)
    borrow.add_argument("donor", metavar="FIT", help="the saved fit to borrow from")
    _add_names(borrow, "--take", "an estimate of the donor's")
    borrow.add_argument("--fixed", action="store_true", help="fix the values (default: a prior with their uncertainty)")
    borrow.add_argument("--out", metavar="FILE", help="save the model as TOML, for `hmmcr fit`")


def _add_names(parser: argparse.ArgumentParser, flag: str, about: str) -> None:
    parser.add_argument(flag, action="append", default=[], metavar="NAME", help=f"{about}; repeatable")


def run_compare(args: argparse.Namespace) -> Output:
    """A table that describes each fit, and one of their estimates."""
    if args.out:
        check_writable(args.out)

    from hmmcr.estimates.result_tables import as_rows
    from hmmcr.populations.comparison import compare
    from hmmcr.report.report_tables import side_by_side

    comparison = compare(load_fits(args.fits), everything=args.everything)
    if args.out:
        write_table(args.out, *as_rows(comparison))
    descriptions = comparison.reset_coords().drop_dims("name")
    estimates = side_by_side(comparison)
    sections = [
        text_table(*as_rows(descriptions)),
        text_table(estimates.header, estimates.rows),
        "In brackets: 95% intervals.",
    ]
    as_json = {"fits": by_label(descriptions), "estimates": by_label(comparison), "notes": comparison.attrs["notes"]}
    return Output(as_json, "\n\n".join(sections))


def run_joint(args: argparse.Namespace) -> Output:
    """Fit the saved fits again together, with some parameters shared."""
    folder = check_folder_or_workbook(args.out)

    from hmmcr.fitting.fit_summaries import estimates_json, fit_json
    from hmmcr.populations.joint_fits import TEST, fit_joint

    joint = fit_joint(load_fits(args.fits), args.share, starts=args.starts, seed=args.seed)
    if folder:
        save_in_folder(folder, joint.tables())
    if folder and not names_a_workbook(folder):
        for label, fit in joint.fits.items():
            fit.save(folder / f"{label}-joint.nc")
    as_json = {key: getattr(joint, key) for key in (*TEST, "objective", "converged", "n_parameters", "warnings")}
    as_json["shared"] = estimates_json(joint.shared)
    as_json["fits"] = {label: fit_json(fit) for label, fit in joint.fits.items()}
    return Output(as_json, repr(joint))


def run_borrow(args: argparse.Namespace) -> Output:
    """Save or print the model, with priors or fixed values from the donor."""
    if not args.take:
        raise HmmcrError("--take: name at least one parameter to borrow.")

    from hmmcr.fitting.fit_summaries import estimates_json
    from hmmcr.populations.borrowing import borrow

    donor = load_fit(args.donor)
    model = borrow(model_of(args), donor, args.take, fixed=args.fixed)
    if args.out:
        model.save(args.out)
    borrowed = estimates_json(donor.estimates.sel(name=args.take))
    toml = model.to_toml()
    text = f"Saved {args.out}." if args.out else toml.rstrip("\n")
    return Output({"borrowed": borrowed, "model": toml}, text)
