"""Finding and reading model files, and following `extends`."""

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path

from hmmcr.graph.checks import resolve
from hmmcr.graph.declaration import FORMAT, Model, from_table
from hmmcr.graph.variants import variant_of
from hmmcr.support import limits, toml_tables
from hmmcr.support.errors import HmmcrError, unknown
from hmmcr.support.files import PathLike, read_text
from hmmcr.support.toml_tables import Table

_PACKAGE = Path(__file__).parent.parent
# A wheel holds the models inside the package; a checkout holds them beside it.
SHIPPED = _PACKAGE / "models" if (_PACKAGE / "models").is_dir() else _PACKAGE.parent / "models"


def model(source: PathLike | Model, options: Mapping[str, object] | None = None) -> Model:
    """Load a life cycle and check it.

    Functions such as `fit` also take a model's name or path directly. Load it first to look at it, to set its options,
    or to make a variant with `Model.changed`.

    Parameters
    ----------
    source : str, path or Model
        The name of a shipped model, such as "cjs", "jolly_seber", "multistate" or "three_stage", or the path of a TOML
        file, whose ending ".toml" can be left out. A shipped name wins over a file of that name. Either can end in
        ":preset" to apply one of the model's presets. A `Model` is checked, after being laid over the model that it
        `extends`, if any.
    options : mapping, optional
        Values for the options that the model declares, by name. The others keep their defaults.

    Returns
    -------
    Model
        The whole model, with nothing left to inherit.

    Raises
    ------
    HmmcrError
        If the model cannot be found or is faulty: it has an unknown name, a stage that nothing leads to, or branches
        that cannot sum to one, for instance. The message gives the place in the declaration.

    Warns
    -----
    HmmcrWarning
        If a variant's new stage is left out of a group, a derived quantity or a table that its neighbours are in.

    Examples
    --------
    >>> hmmcr.model("cjs")
    model: cjs
    about: Cormack-Jolly-Seber: survival and sighting, given first capture.
    stages: alive
    events: seen
    parameters: phi, p
    presets: two_class
    >>> list(hmmcr.model("cjs:two_class").parameters)
    ['phi', 'p', 'mixture']
    >>> hmmcr.model("three_stage", {"mark_loss": "as_printed"}).options["mark_loss"].default
    'as_printed'
    """
    loaded = load(source).with_options(**(options or {}))
    resolve(loaded)
    return loaded


def shipped_names() -> list[str]:
    """The published models, then the examples of variants."""
    published = sorted(path.stem for path in SHIPPED.glob("*.toml"))
    gallery = sorted(f"gallery/{path.stem}" for path in SHIPPED.glob("gallery/*.toml"))
    return [*published, *gallery]


MOST_PARENTS = 50  # `extends` is followed by recursion, which must stay within Python's own limit


def load(source: PathLike | Model, folder: Path = Path(), children: tuple[Path, ...] = ()) -> Model:
    """A whole but unchecked model: from a shipped name or a path, with an optional `:preset`, or from a `Model`.

    A relative path starts at `folder`. `children` are the files whose `extends` led here.
    """
    if isinstance(source, Model):
        return _laid_over_parent(toml_tables.unstructure(source), source.name, folder, children)
    if not isinstance(source, str | os.PathLike):
        raise HmmcrError(f"A model is a name, a path or a Model, not a {type(source).__name__}.")

    path, preset = _find(os.fspath(source), folder, children)
    label = path.stem if SHIPPED in path.parents else str(path)
    if path.resolve() in children:
        circle = " > ".join(link.name for link in (*children, path))
        raise HmmcrError(f"{label}: extends: circular: {circle}.")
    limits.check(label, "levels of extends", len(children), MOST_PARENTS)

    table = {"name": path.stem} | _read_table(path, label)
    loaded = _laid_over_parent(table, label, path.parent, (*children, path.resolve()))
    return loaded.preset(preset) if preset else loaded


def parent_of(source: PathLike) -> Model | None:
    """What a model is a variant of: itself without its preset, or else the model that its file extends."""
    path, preset = _find(os.fspath(source), folder=Path(), children=())
    if preset:
        return load(path)
    parent = _read_table(path, str(path)).get("extends")
    return load(parent, path.parent) if parent else None


def from_toml(text: str, source: str) -> Model:
    """The model in the text of a model file. Messages call it `source`."""
    return _laid_over_parent(_parse_table(text, source), source, folder=Path(), children=())


def _find(source: str, folder: Path, children: tuple[Path, ...]) -> tuple[Path, str]:
    """The file of a model, and the preset that is asked for, or ''."""
    # A path can hold a colon too, as on Windows, so the whole text is tried first.
    before_colon, _, after_colon = source.rpartition(":")
    for name, preset in ((source, ""), (before_colon, after_colon)):
        path = _file_named(name, folder)
        if path is not None:
            return path, preset

    place = f"{children[-1].name}: extends" if children else "model"
    looks_like_a_path = ".toml" in source or "/" in source.removeprefix("gallery/")
    if looks_like_a_path:
        raise HmmcrError(f"{place}: there is no file {source}.")
    raise unknown(place, "model", before_colon if before_colon else source, shipped_names())


def _file_named(name: str, folder: Path) -> Path | None:
    if not name:
        return None
    if name in shipped_names():
        return SHIPPED / f"{name}.toml"
    for path in (folder / name, folder / f"{name}.toml"):
        if os.path.isfile(path):  # noqa: PTH113 - unlike Path.is_file, it never raises
            return path
    return None


def _read_table(path: Path, source: str) -> Table:
    return _parse_table(read_text(path, limits.MODEL_BYTES), source)


def _parse_table(text: str, source: str) -> Table:
    """The tables of a model file, without `format`, which must be one that this release reads."""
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


def _laid_over_parent(table: Table, source: str, folder: Path, children: tuple[Path, ...]) -> Model:
    """The model of a table, with all that it inherits by `extends`."""
    parent = toml_tables.structure(str, table.pop("extends", ""), f"{source}: extends")
    inherited = toml_tables.unstructure(load(parent, folder, children)) if parent else {}
    changes = {"about": ""} | table  # the parent's description would not be true of the variant
    try:
        return from_table(variant_of(inherited, changes), source)
    except RecursionError:
        raise HmmcrError(f"{source}: the tables are nested too deeply.") from None
