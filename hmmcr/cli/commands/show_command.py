"""`hmmcr models` and `hmmcr show`."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from hmmcr.cli.model_options import add_model, model_of
from hmmcr.cli.registration import Commands, Output, command
from hmmcr.support.errors import HmmcrError

if TYPE_CHECKING:
    from hmmcr.graph.declaration import Model


def add(commands: Commands) -> None:
    """Declare `models` and `show`."""
    command(commands, "models", "List the shipped models and their presets.", run_models)
    show = command(commands, "show", "Print and draw a model's resolved graph.", run_show)
    add_model(show)
    show.add_argument(
        "--out", metavar="FILE", help="save the whole model as .toml, or its diagram as .png, .svg or .pdf"
    )


def run_models(args: argparse.Namespace) -> Output:
    """List the shipped models."""
    from hmmcr.graph.loading import load, shipped_names

    listing = {}
    lines = []
    for name in shipped_names():
        model = load(name)
        listing[name] = {"about": model.about, "presets": list(model.presets)}
        lines += [name, f"  {model.about}"]
        if model.presets:
            lines.append(f"  Presets: {', '.join(model.presets)}")
    return Output({"models": listing}, "\n".join(lines))


def run_show(args: argparse.Namespace) -> Output:
    """Describe a model, and what it changes in the one that it extends."""
    from hmmcr.graph.checks import resolve
    from hmmcr.graph.loading import parent_of
    from hmmcr.report.outline import outline_json, outline_text

    model = model_of(args)
    graph = resolve(model)
    parent = parent_of(args.model)
    if args.out:
        _save(model, parent, args.out)
    return Output(outline_json(model, graph, parent), outline_text(model, graph, parent))


def _save(model: "Model", parent: "Model | None", path: str) -> None:
    """Save the model or its diagram, as the path's suffix says."""
    file_format = Path(path).suffix.lower().removeprefix(".")
    if file_format == "toml":
        model.save(path)
        return

    from hmmcr.plots import figure_files, life_cycle

    if file_format not in figure_files.FORMATS:
        raise HmmcrError(f"{path}: a model is saved as .toml, and its diagram as .png, .svg or .pdf.")
    figure_files.save(lambda ax: life_cycle(model, parent=parent, ax=ax), path)
