"""Finding and reading model files, and following `extends`."""

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path

from hmmcr.graph import toml_tables
from hmmcr.graph.checks import resolve
from hmmcr.graph.declaration import FORMAT, Model, from_table
from hmmcr.graph.toml_tables import Table
from hmmcr.graph.variants import variant_of
from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError, unknown
from hmmcr.support.files import PathLike, read_text

_PACKAGE = Path(__file__).parent.parent
# A wheel holds the models inside the package; a checkout holds them beside it.
SHIPPED = _PACKAGE / "models" if (_PACKAGE / "models").is_dir() else _PACKAGE.parent / "models"
MOST_PARENTS = 50


def shipped_names() -> list[str]:
    """The published models, then the examples of variants."""
    gallery = sorted(f"gallery/{path.stem}" for path in SHIPPED.glob("gallery/*.toml"))
    return [*sorted(path.stem for path in SHIPPED.glob("*.toml")), *gallery]


def load(source: PathLike | Model, folder: Path = Path(), children: tuple[Path, ...] = ()) -> Model:
    """A shipped name or a path, with an optional `:preset`; or a model whose `extends` is yet to be followed."""
    if isinstance(source, Model):
        return _extended(toml_tables.unstructure(source), source.name, folder, children)
    if not isinstance(source, str | os.PathLike):
        raise HmmcrError(f"A model is a name, a path or a Model, not a {type(source).__name__}.")
    path, preset = _find(os.fspath(source), folder, children)
    label = path.stem if SHIPPED in path.parents else str(path)
    if path.resolve() in children:
        circle = " > ".join(link.name for link in (*children, path))
        raise HmmcrError(f"{label}: extends: circular: {circle}.")
    limits.check(label, "levels of extends", len(children), MOST_PARENTS)
    table = {"name": path.stem} | _parsed(read_text(path, limits.MODEL_BYTES), label)
    loaded = _extended(table, label, path.parent, (*children, path.resolve()))
    return loaded.preset(preset) if preset else loaded


def parent_of(source: PathLike) -> Model | None:
    """What a model is a variant of: itself without its preset, or else the model that its file extends."""
    path, preset = _find(os.fspath(source), Path(), ())
    if preset:
        return load(path)
    parent = _parsed(read_text(path, limits.MODEL_BYTES), str(path)).get("extends")
    return load(parent, path.parent) if parent else None


def from_toml(text: str, source: str) -> Model:
    return _extended(_parsed(text, source), source, Path(), ())


def _find(source: str, folder: Path, children: tuple[Path, ...]) -> tuple[Path, str]:
    head, _, tail = source.rpartition(":")
    for name, preset in ((source, ""), (head, tail)):
        if name in shipped_names():
            return SHIPPED / f"{name}.toml", preset
        for path in (folder / name, folder / f"{name}.toml"):
            if name and os.path.isfile(path):  # noqa: PTH113 - unlike Path.is_file, it never raises
                return path, preset
    place = f"{children[-1].name}: extends" if children else "model"
    if ".toml" in source or "/" in source.removeprefix("gallery/"):
        raise HmmcrError(f"{place}: there is no file {source}.")
    raise unknown(place, "model", head or source, shipped_names())


def _parsed(text: str, source: str) -> Table:
    try:
        table = tomllib.loads(text)
    except ValueError as error:
        raise HmmcrError(f"{source}: not valid TOML: {error}.") from None
    except RecursionError:
        raise HmmcrError(f"{source}: the tables are nested too deeply.") from None
    version = toml_tables.structure(int, table.pop("format", FORMAT), f"{source}: format")
    if version != FORMAT:
        raise HmmcrError(f"{source}: format: this release reads format {FORMAT}, not {version!r}; upgrade hmmcr.")
    return table


def _extended(table: Table, source: str, folder: Path, children: tuple[Path, ...]) -> Model:
    parent = toml_tables.structure(str, table.pop("extends", ""), f"{source}: extends")
    inherited = toml_tables.unstructure(load(parent, folder, children)) if parent else {}
    try:
        return from_table(variant_of(inherited, {"about": ""} | table), source)
    except RecursionError:
        raise HmmcrError(f"{source}: the tables are nested too deeply.") from None


def model(source: PathLike | Model, options: Mapping[str, object] | None = None) -> Model:
    """A checked model, from a shipped name or a file, either with an optional `:preset`, or from a `Model`."""
    loaded = load(source).with_options(**(options or {}))
    resolve(loaded)
    return loaded
