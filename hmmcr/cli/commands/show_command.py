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
    command(commands, "models", "List the shipped models and their presets.", run_models)
    parser = command(commands, "show", "Print and draw a model's resolved graph.", run_show)
    add_model(parser)
    parser.add_argument(
        "--out", metavar="FILE", help="save the whole model as .toml, or its diagram as .png, .svg or .pdf"
    )


def run_models(args: argparse.Namespace) -> Output:
    from hmmcr.graph.loading import load, shipped_names

    models = {name: load(name) for name in shipped_names()}
    listing = {name: {"about": model.about, "presets": list(model.presets)} for name, model in models.items()}
    lines = [
        f"{name}\n  {model.about}" + f"\n  Presets: {', '.join(model.presets)}" * bool(model.presets)
        for name, model in models.items()
    ]
    return Output({"models": listing}, "\n".join(lines))


def _save_diagram(model: "Model", parent: "Model | None", path: str) -> None:
    from hmmcr.plots import canvas

    if Path(path).suffix.lower()[1:] not in canvas.FORMATS:
        raise HmmcrError(f"{path}: a model is saved as .toml, and its diagram as .png, .svg or .pdf.")
    from hmmcr.plots.diagram import life_cycle

    canvas.save(lambda ax: life_cycle(model, parent=parent, ax=ax), path)


def run_show(args: argparse.Namespace) -> Output:
    from hmmcr.graph.checks import resolve
    from hmmcr.graph.loading import parent_of
    from hmmcr.report.outline import outline_json, outline_text

    model = model_of(args)
    graph, parent = resolve(model), parent_of(args.model)
    if args.out and Path(args.out).suffix.lower() == ".toml":
        model.save(args.out)
    elif args.out:
        _save_diagram(model, parent, args.out)
    return Output(outline_json(model, graph, parent), outline_text(model, graph, parent))
