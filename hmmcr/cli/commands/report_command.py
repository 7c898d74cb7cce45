"""`hmmcr report`."""

import argparse
from pathlib import Path

from hmmcr.cli.commands.plot_command import add_published
from hmmcr.cli.output_folders import check_folder_or_workbook, save_in_folder
from hmmcr.cli.registration import Commands, Output, command
from hmmcr.cli.saved_results import load_fits_or_posteriors, refuse_repeats
from hmmcr.support.errors import HmmcrError


def add(commands: Commands) -> None:
    """Declare `report`."""
    parser = command(commands, "report", "Write an HTML report on fits or posteriors, or save their tables.", run)
    parser.add_argument("fits", metavar="FIT", nargs="+", help="saved fits or posteriors")
    parser.add_argument("--out", metavar="FILE.html", help="save the report, which needs no other file")
    parser.add_argument(
        "--tables", metavar="DIR", help="save each table as CSV in this folder; or all in one workbook, given NAME.xlsx"
    )
    parser.add_argument("--title", metavar="TEXT", help="the report's title")
    parser.add_argument("--forecast-to", type=int, metavar="YEAR", help="add a forecast for each fit to the report")
    parser.add_argument(
        "--check",
        type=int,
        nargs="?",
        const=200,
        metavar="N",
        help="add the test of fit, from N catalogues (default: 200)",
    )
    add_published(parser)


def run(args: argparse.Namespace) -> Output:
    """Save the page, its tables, or both."""
    _check_destination(args)
    refuse_repeats(args.fits)
    folder = check_folder_or_workbook(args.tables)

    from hmmcr.report.page import write_report
    from hmmcr.report.report_tables import all_tables

    fits = load_fits_or_posteriors(args.fits)
    lines = []
    table_files = []
    if args.out:
        write_report(
            fits, args.out, title=args.title, forecast_to=args.forecast_to, check=args.check, published=args.published
        )
        lines.append(f"Saved {args.out}.")
    if folder:
        tables = {name: (table.header, table.rows) for name, table in all_tables(fits).items()}
        table_files = [str(file) for file in save_in_folder(folder, tables)]
        lines.append(f"Saved {len(tables)} tables in {args.tables}.")
    return Output({"report": args.out, "tables": table_files}, "\n".join(lines))


def _check_destination(args: argparse.Namespace) -> None:
    if args.out:
        if Path(args.out).suffix.lower() not in (".html", ".htm"):
            raise HmmcrError(f"{args.out}: a report is saved as .html.")
        return
    page_options = (args.title, args.forecast_to, args.check, args.published)
    if not args.tables or any(option is not None for option in page_options):
        raise HmmcrError("Give --out FILE.html for the report, or --tables DIR alone for its tables.")
