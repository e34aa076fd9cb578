"""The places of a flow diagram's boxes and arrows: in columns, from left to right."""

import itertools
import unicodedata
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from bayesepi.model.structure import Structure

BOX_HEIGHT = 34
_ROW, _MIN_GAP, _MARGIN = 58, 54, 30
_ORDERING_SWEEPS = 6

Link = tuple[Hashable, Hashable]


@dataclass(frozen=True)
class Box:
    name: str
    x: float
    y: float
    width: float


@dataclass(frozen=True)
class Arrow:
    """`path` is SVG path data, `head` the transform of its head, and (x, y) the label's place."""

    path: str
    head: str
    label: str
    x: float
    y: float
    infection: bool


@dataclass(frozen=True)
class Diagram:
    boxes: list[Box]
    arrows: list[Arrow]
    width: float
    height: float


def lay_out(structure: Structure) -> Diagram:
    """One arrow for each pair of compartments. The outside world is a new, unseen node each time."""
    names: dict[Link, dict[str, None]] = defaultdict(dict)
    infecting = set()
    for flow in structure.flows:
        source, target = (end and structure.whole_of(end) for end in (flow.source, flow.target))
        if source == target and flow.source != flow.target:  # From one stage to the next.
            continue
        link: Link = (source or ("into", target), target or ("out of", source))
        names[link] |= {flow.name: None} if flow.name else {}
        if flow.infection:
            infecting.add(link)
    labels = {link: ", ".join(own) for link, own in names.items()}
    column = _columns(list(structure.wholes), [(a, b) for a, b in names if a != b])
    routes = {link: _route(link, column) for link in names if link[0] != link[1]}
    row = _rows(column, list(routes.values()))

    titles = {name: name for name in structure.wholes}
    titles |= {name: f"{name}, {len(own)} stages" for name, own in structure.stages.items()}
    widths = np.zeros(max(column.values(), default=0) + 1)
    for name in structure.wholes:
        widths[column[name]] = max(widths[column[name]], 44, _width(titles[name], 9.5) + 20)
    gaps = np.full(len(widths), float(_MIN_GAP))
    for link, route in routes.items():
        gaps[column[route[0]]] = max(gaps[column[route[0]]], _width(labels[link], 6.5) + 44)
    lefts = _MARGIN + np.cumsum([0, *(widths + gaps)[:-1]])
    top = min(row.values(), default=0)
    y = {node: _MARGIN + BOX_HEIGHT / 2 + _ROW * (place - top) for node, place in row.items()}

    def port(link: Link, end: int) -> float:
        """Arrows that share a side of a box are spread along it, in the order of their far ends."""
        node, near = routes[link][end], 1 if end == 0 else -2
        sharing = [other for other, route in routes.items() if route[end] == node]
        sharing.sort(key=lambda other: y[routes[other][near]])
        step = min(12, (BOX_HEIGHT - 8) / len(sharing))
        return y[node] + step * (sharing.index(link) - (len(sharing) - 1) / 2)

    arrows = []
    for link in names:
        if link not in routes:
            x, edge = (
                lefts[column[link[0]]] + widths[column[link[0]]] / 2,
                y[link[0]] - BOX_HEIGHT / 2,
            )
            path = f"M{x - 10:g},{edge:g} c-8,-22 28,-22 20,0"
            arrows.append(
                Arrow(
                    path,
                    f"translate({x + 10:g},{edge - 2:g}) rotate(100)",
                    labels[link],
                    x,
                    edge - 20,
                    link in infecting,
                )
            )
            continue
        route, points = routes[link], []
        heights = [port(link, 0), *(y[node] for node in route[1:-1]), port(link, -1)]
        for node, height in zip(route, heights, strict=True):
            points += [
                (lefts[column[node]], height),
                (lefts[column[node]] + widths[column[node]], height),
            ]
        points = points[1:-1]
        x, height = np.mean(points[:2], axis=0)
        is_forward = route[0] == link[0]
        points, way = (points, 1) if is_forward else (points[::-1], -1)
        tip, level = points[-1]
        path = _curve([*points[:-1], (tip - 9 * way, level)])
        head = f"translate({tip - 2 * way:g},{level:g}) scale({way},1)"
        arrows.append(Arrow(path, head, labels[link], x, height + 4, link in infecting))
    boxes = [
        Box(titles[name], lefts[column[name]], y[name] - BOX_HEIGHT / 2, widths[column[name]])
        for name in structure.wholes
    ]
    bottom = max(y.values(), default=0) + BOX_HEIGHT / 2
    return Diagram(boxes, arrows, lefts[-1] + widths[-1] + _MARGIN, bottom + 12)


def _width(text: str, letter: float) -> float:
    return letter * sum(1 + (unicodedata.east_asian_width(each) in "WF") for each in text)


def _curve(points: list[tuple[float, float]]) -> str:
    path = f"M{points[0][0]:g},{points[0][1]:g}"
    for (x0, y0), (x1, y1) in itertools.pairwise(points):
        path += f" C{(x0 + x1) / 2:g},{y0:g} {(x0 + x1) / 2:g},{y1:g} {x1:g},{y1:g}"
    return path


def _columns(compartments: list[Hashable], links: list[Link]) -> dict[Hashable, int]:
    """Each node's longest distance from a source, leaving out the links that close a cycle."""
    finished: list[Hashable] = []
    seen = set()

    def visit(node: Hashable) -> None:
        if node not in seen:
            seen.add(node)
            for target in reversed([b for a, b in links if a == node]):
                visit(target)
            finished.append(node)

    for node in [*compartments, *(a for a, _ in links)]:
        visit(node)
    column: dict[Hashable, int] = {}
    for node in reversed(finished):
        column[node] = max(
            (column[a] + 1 for a, b in links if b == node and a in column), default=0
        )
    for source, target in links:
        if source not in compartments:
            column[source] = column[target] - 1
    return column


def _route(link: Link, column: dict[Hashable, int]) -> list[Hashable]:
    """A link's nodes from left to right, with a new one in each column that it passes through."""
    left, right = sorted(link, key=column.__getitem__)
    passed = {(link, place): place for place in range(column[left] + 1, column[right])}
    column.update(passed.items())
    return [left, *passed, right]


def _rows(column: dict[Hashable, int], routes: list[list[Hashable]]) -> dict[Hashable, float]:
    """Each column in the order of its neighbours' mean heights, which undoes most crossings."""
    pairs = [pair for route in routes for pair in itertools.pairwise(route)]
    layers = [[n for n in column if column[n] == place] for place in sorted(set(column.values()))]
    row = {node: float(place) for layer in layers for place, node in enumerate(layer)}
    for sweep in range(_ORDERING_SWEEPS + 1):
        own = 1 - sweep % 2
        for layer in layers if own else layers[::-1]:
            wanted = {
                node: np.mean([row[p[1 - own]] for p in pairs if p[own] == node] or [row[node]])
                for node in layer
            }
            layer.sort(key=wanted.__getitem__)
            # A line that only passes through needs less room than a box.
            sizes = np.array([1.0 if isinstance(node, str) else 0.5 for node in layer])
            centres = np.cumsum(sizes) - sizes / 2 - sizes.sum() / 2
            row.update(zip(layer, centres.tolist(), strict=True))
    return row
