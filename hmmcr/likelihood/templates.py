"""Copies of a model laid over a design, for bootstraps and studies, which bind it to hundreds of catalogues.

A *design* is all that the rates depend on: the years, the surveys, the profiles and the losses on capture. Recording
the rates and the population on a tape is most of a binding's work, and reads nothing else of the catalogue. So it is
done once and kept as a template. Each binding gets its own copy, and gives the very numbers that a fresh one would.
"""

import io
import pickle
import threading
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import attrs
import numpy as np

from hmmcr.graph.graph import Graph
from hmmcr.likelihood.dynamics import Dynamics
from hmmcr.parameters.frame import Frame
from hmmcr.support.errors import collecting_warnings, warn
from hmmcr.support.spelling import is_on_command_line

MOST_TEMPLATES = 8  # a study needs up to four: of the true model and the fitted one, with and without penalties
# Past these a template would hold tens of megabytes, and a fit takes so long that its binding hardly counts.
MOST_NODES = 2**17
MOST_PROFILES = 1000


class _Template(NamedTuple):
    attributes: bytes
    warnings: list[str]


# A design that has been met only once has None: most never come again, and a template takes time to make.
_templates: dict[Hashable, _Template | None] = {}
_lock = threading.Lock()


def lay_out(dynamics: Dynamics, graph: Graph, frame: Frame, options: Any, record: Callable[[], None]) -> None:
    """Give `dynamics` the attributes that `record` adds to it, which may read only the graph, frame and `options`."""
    if frame.profiles > MOST_PROFILES:
        record()
        return
    key = (graph, pickle.dumps((_design_of(frame), options, is_on_command_line())))
    shared = [dynamics, graph, frame]  # these are not copied: a copy is attached to those of its own binding
    with _lock:
        is_known = key in _templates
        template = _templates.pop(key, None)
        _templates[key] = template  # now the last to be forgotten
        if len(_templates) > MOST_TEMPLATES:
            del _templates[next(iter(_templates))]

    if template is not None:
        vars(dynamics).update(_Reader(template.attributes, shared).load())
        messages = template.warnings
    else:
        before = set(vars(dynamics))
        with collecting_warnings() as messages:
            record()
        if is_known and len(dynamics.tape.nodes) <= MOST_NODES:
            added = {name: value for name, value in vars(dynamics).items() if name not in before}
            _keep(key, _Template(_written(added, shared), messages))
    for message in messages:
        warn(message)


def _design_of(frame: Frame) -> Frame:
    """The frame less its animals. Their numbers only weight one profile against another."""
    sizes = frame.sizes if frame.profiles > 1 else np.ones(1)
    return attrs.evolve(frame, catalogue=None, profile=np.zeros(0, int), sizes=sizes)


def _keep(key: Hashable, template: _Template) -> None:
    with _lock:
        if key in _templates:
            _templates[key] = template


def _written(attributes: dict[str, Any], shared: list[Any]) -> bytes:
    places = {id(each): place for place, each in enumerate(shared)}

    class Writer(pickle.Pickler):
        def persistent_id(self, item: Any) -> int | None:
            return places.get(id(item))

    file = io.BytesIO()
    Writer(file).dump(attributes)
    return file.getvalue()


class _Reader(pickle.Unpickler):
    """It reads only what this process wrote; no template is ever saved."""

    def __init__(self, attributes: bytes, shared: list[Any]) -> None:
        super().__init__(io.BytesIO(attributes))
        self._shared = shared

    def persistent_load(self, place: int) -> Any:
        return self._shared[place]
