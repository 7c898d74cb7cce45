"""`hmmcr data`: what was read from a file."""

import argparse

from hmmcr.cli.catalogue_options import add_reading_options, read_catalogue
from hmmcr.cli.registration import Commands, Output, command


def add(commands: Commands) -> None:
    """Declare `data`."""
    parser = command(commands, "data", "Show what is read from a catalogue, or convert it.", run)
    parser.add_argument("data", metavar="DATA", help="a table, a MARK .inp, an E-SURGE file or a workbook")
    parser.add_argument("--out", metavar="FILE", help="save the catalogue as .csv or .inp")
    add_reading_options(parser)


def run(args: argparse.Namespace) -> Output:
    """Read a catalogue, and list its facts."""
    catalogue = read_catalogue(args.data, args)
    facts = dict(catalogue.facts())
    if args.out:
        catalogue.save(args.out)
        facts["saved as"] = args.out
    label_width = max(len(label) for label in facts)
    lines = [f"{label:{label_width}}  {fact}" for label, fact in facts.items()]
    return Output(catalogue.summary(), "\n".join(lines))
