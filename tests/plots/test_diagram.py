from itertools import combinations

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import FancyBboxPatch, Polygon

import hmmcr
from hmmcr.graph.checks import resolve
from hmmcr.graph.loading import shipped_names
from hmmcr.plots.diagram.boxes_and_arrows import BIRTH, ENTRY, MOVE, arrows_of, boxes_of
from tests.helpers import run


def labels_of(model):
    graph = resolve(hmmcr.model(model))
    titles = [box.title for box in boxes_of(graph)]
    return {(titles[each.source], titles[each.target], each.kind): each.label for each in arrows_of(graph)}


@pytest.mark.parametrize("name", shipped_names())
def test_there_is_an_arrow_for_every_edge_but_ageing(name):
    edges = run("show", name, "--json").json["edges"]
    pairs = [(source.partition("[")[0], target.partition("[")[0]) for source, target in edges]
    drawn = {pair for pair, edge in zip(pairs, edges, strict=True) if pair[0] != pair[1] or edge[0] == edge[1]}
    assert {key[:2] for key in labels_of(name) if key[2] == MOVE} == drawn


def test_the_labels_are_the_declared_probabilities():
    labels = labels_of("delta_loop")
    assert labels["receptive", "calving", MOVE].replace("\N{MINUS SIGN}", "-") == "1 - delta - gamma"
    assert labels["immature", "receptive", MOVE] == "maturing (ages 4\N{EN DASH}13)\n1 (age 14)"
    assert labels["calving", "calf", BIRTH] == "female_ratio"
    assert labels_of("jolly_seber")["alive", "alive", ENTRY] == "entries"


@pytest.mark.parametrize("name", ["three_stage", "common", "gray_whale:J", "multistate", "cjs"])
def test_nothing_overlaps_and_each_arrow_joins_its_own_boxes(name):
    ax = FigureCanvasAgg(Figure(figsize=(9, 7))).figure.add_subplot()
    hmmcr.plots.life_cycle(name, ax=ax)
    ax.apply_aspect()
    boxes = [patch.get_window_extent() for patch in ax.patches if isinstance(patch, FancyBboxPatch)]
    labels = [text.get_window_extent() for text in ax.texts[2 * len(boxes) :]]
    assert len(labels) == len(labels_of(name))
    assert not any(one.overlaps(other) for one, other in combinations([*boxes, *labels], 2))
    for number, text in enumerate(ax.texts[: 2 * len(boxes)]):
        assert boxes[number // 2].count_contains(text.get_window_extent().corners()) == 4

    def box_at(point):
        return next((k for k, box in enumerate(boxes) if box.padded(8).contains(*ax.transData.transform(point))), None)

    tips = [patch.get_xy()[0] for patch in ax.patches if isinstance(patch, Polygon)]
    drawn = {(box_at(line.get_xydata()[0]), box_at(tip)) for line, tip in zip(ax.lines, tips, strict=True)}
    arrows = arrows_of(resolve(hmmcr.model(name)))
    assert drawn == {(None if each.kind == ENTRY else each.source, each.target) for each in arrows}
    assert list(ax.figure.get_size_inches()) == [9, 7]


def test_a_long_cycle_of_awkward_names_is_drawn(ax):
    names = [rf"$\stage{k}$" for k in range(18)]
    model = hmmcr.Model(
        parameters={"p": hmmcr.Parameter()},
        stages={name: hmmcr.Stage(survival=0.9, sighting="p") for name in names},
        events={"seen": hmmcr.Event()},
        transitions={name: {following: 1} for name, following in zip(names, np.roll(names, -1).tolist(), strict=True)},
        first_capture={names[0]: 1},
    )
    hmmcr.plots.life_cycle(model, ax=ax).figure.draw_without_rendering()
    assert len(ax.lines) == len(names)


@pytest.mark.parametrize(
    ("suffix", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF"), ("toml", b"format")]
)
def test_show_saves_each_format(tmp_path, suffix, start):
    assert run("show", "cjs", "--out", tmp_path / f"cjs.{suffix}").status == 0
    assert (tmp_path / f"cjs.{suffix}").read_bytes().startswith(start)


def test_show_refuses_another_format(tmp_path):
    ran = run("show", "cjs", "--out", tmp_path / "cjs.jpg")
    assert (ran.status, list(tmp_path.iterdir())) == (2, [])
    assert ".toml, and its diagram as .png" in ran.err
