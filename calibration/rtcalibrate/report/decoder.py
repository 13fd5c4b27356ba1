"""The report's pictures of the fitted decoder: scalp patterns and the transition graph."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch

from rtcalibrate.report.html import GREY, Page, colour, plot_topomap
from rtdecode.inference.hmm import HiddenMarkovModel
from rtdecode.model import Model

_COLUMNS = 6
_MOST_MAPS = 18
_MOST_NODES = 14
_EVOKED = "Each class's mean response in µV, at the latency where the classes differ most."
_FILTERED = (
    "A numbered pattern is the source that a band's spatial filter picks up, scaled to a peak of "
    "1. A named one is how a class differs from the mean; those of one band share a scale."
)
_BEND = 0.12
_RARE = 0.05  # of the ways out of a node


def add_patterns(
    page: Page, patterns: Mapping[str, np.ndarray], channels: Sequence[str], is_evoked: bool
) -> None:
    """Plot any scalp patterns, each of shape (n_channels,). Evoked ones are in µV."""
    if not (shown := list(patterns.items())[:_MOST_MAPS]):
        return
    page.heading("Scalp patterns")
    rows = -(-len(shown) // _COLUMNS)
    columns = -(-len(shown) // rows)
    caption, unit = (_EVOKED, "µV") if is_evoked else (_FILTERED, "")
    caption += " A pattern at the front or the rim points to the eyes or to muscles."
    limit = max(float(np.abs(values).max()) for _, values in shown)
    size = {"width": max(4.4, 1.5 * columns + 0.6), "height": 1.75 * rows + 0.2}
    with page.figure(caption, rows, columns, squeeze=False, **size) as grid:
        for axes, (title, values) in zip(grid.flat, shown, strict=False):
            image = plot_topomap(axes, values, channels, title, limit)
        if image is not None:
            axes.figure.colorbar(image, ax=grid, shrink=0.7 / rows, aspect=12, pad=0.02, label=unit)
        for axes in grid.flat[len(shown) :]:
            axes.set_axis_off()


def add_transitions(page: Page, model: Model) -> None:
    """Draw and tabulate the transitions between groups of hidden states."""
    page.heading("Transition graph")
    network = model.network
    if network is None or np.array_equal(network.transitions, np.eye(len(network.states))):
        page.text("The class does not change within a trial, so there are no transitions.")
        return
    names, node_of_state = _nodes(network, model.classes)
    flows, time_in = lumped_flows(network, node_of_state)
    leaving = np.maximum(flows.sum(axis=1), 1e-300)
    stays = time_in / leaving / model.step_rate
    chances = flows / leaving[:, None]
    labels = [int(network.class_of_state[node_of_state == node][0]) for node in range(len(names))]
    caption = (
        f"The {len(network.states)} hidden states in groups, with the mean stay in each. Arrows "
        f"give where a group leads; those below {_RARE:.0%} are only in the table."
    )
    if len(names) <= _MOST_NODES:
        height = 2.6 + 0.3 * len(names) if len(names) > 2 else 1.4
        with page.figure(caption, width=7.5, height=height) as axes:
            texts = [f"{name}\n{_duration(stay)}" for name, stay in zip(names, stays, strict=True)]
            _draw_graph(axes, texts, labels, chances)
    rows = [[names[a], stays[a], names[b], chances[a, b]] for a, b in np.argwhere(chances >= 0.001)]
    page.table(["From", "Mean stay (s)", "To", "Chance"], rows[:500], folded="All transitions")


def lumped_flows(
    network: HiddenMarkovModel, node_of_state: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """In the long run: the probability per step of each move between nodes, and of each node."""
    n_states = len(network.states)
    balance = np.vstack([network.transitions.T - np.eye(n_states), np.ones(n_states)])
    stationary = np.linalg.lstsq(balance, np.eye(n_states + 1)[-1])[0].clip(0)
    members = np.eye(node_of_state.max() + 1)[node_of_state]
    flows = members.T @ (stationary[:, None] * network.transitions) @ members
    np.fill_diagonal(flows, 0)
    return flows, stationary @ members


def _nodes(network: HiddenMarkovModel, classes: Sequence[str]) -> tuple[list[str], np.ndarray]:
    """States are called `group: detail`."""
    groups = [name.rpartition(": ")[0] or name for name in network.states]
    if len(set(groups)) > _MOST_NODES:
        return list(classes), network.class_of_state
    names = list(dict.fromkeys(groups))
    return names, np.array([names.index(group) for group in groups])


def _duration(seconds: float) -> str:
    if seconds > 600:
        return "over 10 min"
    return f"{seconds:.0f} s" if seconds >= 9.95 else f"{seconds:.2g} s"


def _draw_graph(
    axes: Axes, texts: Sequence[str], labels: Sequence[int], chances: np.ndarray
) -> None:
    # Around the ring in the order in which the nodes most often follow each other.
    order = [0]
    while len(order) < len(texts):
        order.append(max(set(range(len(texts))) - set(order), key=chances[order[-1]].__getitem__))
    angles = np.pi - 2 * np.pi * np.argsort(order) / len(texts)
    places = np.column_stack([np.cos(angles), np.sin(angles)])
    axes.set(xlim=(-1.35, 1.35), ylim=(-1.3, 1.3))
    axes.set_axis_off()
    pixels, boxes = np.divide(axes.figure.bbox.size, (2.7, 2.6)), []
    for (x, y), text, label in zip(places, texts, labels, strict=True):
        frame = {"boxstyle": "round,pad=0.4", "fc": "white", "ec": colour(label), "lw": 2}
        boxes.append(axes.text(x, y, text, ha="center", va="center", bbox=frame, zorder=2))
    for origin, target in np.argwhere(chances >= _RARE):
        start, stop = places[origin], places[target]
        arrow = FancyArrowPatch(
            start,
            stop,
            patchA=boxes[origin].get_bbox_patch(),
            patchB=boxes[target].get_bbox_patch(),
            arrowstyle="-|>",
            connectionstyle=f"arc3,rad={_BEND}",
            mutation_scale=14,
            linewidth=0.6 + 1.6 * chances[origin, target],
            color=GREY,
            zorder=3,
        )
        axes.add_patch(arrow)
        # On the arc, short of its middle, where arrows cross. It bends on the page, not in data.
        way, along = (stop - start) * pixels, 0.42
        bend = 2 * along * (1 - along) * _BEND * np.array([way[1], -way[0]])
        x, y = start + (along * way + bend) / pixels
        backing = {"fc": "white", "ec": "none", "pad": 1}
        text = f"{chances[origin, target]:.0%}"
        axes.text(x, y, text, ha="center", va="center", fontsize=8, bbox=backing, zorder=4)
