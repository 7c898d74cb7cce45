"""`hmmcr compare`, `hmmcr joint` and `hmmcr borrow`."""

import argparse

from hmmcr.cli.model_options import add_model, model_of
from hmmcr.cli.output_folders import check_folder, save_in_folder
from hmmcr.cli.registration import Commands, Output, command
from hmmcr.cli.saved_results import by_label, load_all, load_fit
from hmmcr.support.errors import HmmcrError
from hmmcr.support.files import check_writable, write_csv
from hmmcr.support.text_tables import text_table


def add(commands: Commands) -> None:
    parser = command(commands, "compare", "Fits side by side, with each one's difference from the first.", run_compare)
    parser.add_argument("fits", nargs="+", metavar="FIT", help="saved fits, of any models and years")
    parser.add_argument("--everything", action="store_true", help="add the values of each year and age")
    parser.add_argument("--out", metavar="FILE", help="save the table as CSV")

    parser = command(commands, "joint", "Fit populations together, and test the parameters they share.", run_joint)
    parser.add_argument("fits", nargs="+", metavar="FIT", help="each population's saved, separate fit")
    _add_names(parser, "--share", "a parameter, one value such as phi[A], or a spread such as sd(beta)")
    parser.add_argument("--starts", type=int, metavar="N", help="the number of starts (default: 8 to 40, as needed)")
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="for the starts (default: 0)")
    parser.add_argument("--out", metavar="FOLDER", help="save each population as NAME-joint.nc, and the tables as CSV")

    parser = command(commands, "borrow", "Give a model parameters from another population's fit.", run_borrow)
    add_model(parser)
    parser.add_argument("donor", metavar="FIT", help="the saved fit to borrow from")
    _add_names(parser, "--take", "an estimate of the donor's")
    parser.add_argument("--fixed", action="store_true", help="fix the values (default: a prior with their uncertainty)")
    parser.add_argument("--out", metavar="FILE", help="save the model as TOML, for `hmmcr fit`")


def _add_names(parser: argparse.ArgumentParser, flag: str, about: str) -> None:
    parser.add_argument(flag, action="append", default=[], metavar="NAME", help=f"{about}; repeatable")


def run_compare(args: argparse.Namespace) -> Output:
    if args.out:
        check_writable(args.out)
    from hmmcr.estimates.result_tables import as_rows
    from hmmcr.populations.comparison import compare
    from hmmcr.report.report_tables import side_by_side

    comparison = compare(load_all(args.fits), everything=args.everything)
    if args.out:
        write_csv(args.out, *as_rows(comparison))
    about, estimates = comparison.reset_coords().drop_dims("name"), by_label(comparison)
    tables = (text_table(*as_rows(about)), text_table(*side_by_side(comparison)[:2]))
    text = "\n\n".join([*tables, "In brackets: 95% intervals."])
    return Output({"fits": by_label(about), "estimates": estimates, "notes": comparison.attrs["notes"]}, text)


def run_joint(args: argparse.Namespace) -> Output:
    folder = check_folder(args.out)
    from hmmcr.fitting.fit_summaries import estimates_json, fit_json
    from hmmcr.populations.joint_fits import TEST, fit_joint

    joint = fit_joint(load_all(args.fits), args.share, starts=args.starts, seed=args.seed)
    if folder:
        save_in_folder(folder, joint.tables())
        for label, fit in joint.fits.items():
            fit.save(folder / f"{label}-joint.nc")
    found = {key: getattr(joint, key) for key in (*TEST, "objective", "converged", "n_parameters", "warnings")}
    found |= {
        "shared": estimates_json(joint.shared),
        "fits": {label: fit_json(fit) for label, fit in joint.fits.items()},
    }
    return Output(found, repr(joint))


def run_borrow(args: argparse.Namespace) -> Output:
    if not args.take:
        raise HmmcrError("--take: name at least one parameter to borrow.")
    from hmmcr.fitting.fit_summaries import estimates_json
    from hmmcr.populations.borrowing import borrow

    donor = load_fit(args.donor)
    model = borrow(model_of(args), donor, args.take, fixed=args.fixed)
    if args.out:
        model.save(args.out)
    found = {"borrowed": estimates_json(donor.estimates.sel(name=args.take)), "model": model.to_toml()}
    return Output(found, f"Saved {args.out}." if args.out else model.to_toml().rstrip("\n"))
