"""Checks an SWC file line by line, and puts it in the strict form that MorphIO reads."""

import math
import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from kdiffuse.errors import InputError
from kdiffuse.files.text import plain

SOMA, AXON, DENDRITE = 1, 2, 3
COLUMNS = "index, type, x, y, z, radius and parent"


@dataclass(frozen=True)
class Point:
    line: int
    kind: int
    position: tuple[float, float, float]
    radius: float
    parent: int


@dataclass(frozen=True)
class TidySwc:
    text: str  # parents first, from a one-point soma of the same area
    fragment_lengths: list[float]  # µm, of each piece not attached to the soma


def tidy_swc(text: str, name: str) -> TidySwc:
    points = _points(text, name)
    _check_no_loop(points, name)
    soma = [index for index, point in points.items() if point.kind == SOMA]
    if not soma:
        raise InputError(f"{name}: no line has type 1, so it has no soma. Mark the soma's points.")
    neighbours = defaultdict(list)
    for index, point in sorted(points.items()):
        if point.parent in points:
            neighbours[index].append(point.parent)
            neighbours[point.parent].append(index)

    x, y, z = np.mean([points[index].position for index in soma], axis=0)
    rows = [f"1 1 {x} {y} {z} {_soma_radius(points, soma, name)} -1"]
    number = dict.fromkeys(soma, 1)
    kinds = dict.fromkeys(soma, SOMA)
    waiting = sorted(soma)
    for index in waiting:
        for child in (other for other in neighbours[index] if other not in number):
            point = points[child]
            if point.radius <= 0:
                raise InputError(
                    f"{name}, line {point.line}: the radius is {point.radius:g}, and a diameter "
                    "must be positive. Correct that line."
                )
            # A custom type continues what it grows from.
            axonal = point.kind == AXON or (point.kind not in (3, 4) and kinds[index] == AXON)
            number[child], kinds[child] = len(rows) + 1, AXON if axonal else DENDRITE
            x, y, z = point.position
            rows.append(
                f"{number[child]} {kinds[child]} {x} {y} {z} {point.radius} {number[index]}"
            )
            waiting.append(child)
    left_out = {index: point for index, point in points.items() if index not in number}
    return TidySwc("\n".join(rows) + "\n", _fragment_lengths(left_out, neighbours))


def _points(text: str, name: str) -> dict[int, Point]:
    points: dict[int, Point] = {}
    for line, content in enumerate(plain(text).split("\n"), start=1):
        content = content.replace('"', " ").partition("#")[0].strip(" \t,;")
        cells = re.split(r"[\s;]+", content)
        if len(cells) < 7 or cells[0].endswith(","):
            cells = re.split(r"[\s,]+", content)
        if not content or not (points or re.fullmatch(r"[-+.,\d]+", cells[0])):
            continue  # empty, or a title above the data
        try:
            index, kind, x, y, z, radius, parent = (float(c.replace(",", ".")) for c in cells)
            whole = all(value.is_integer() for value in (index, kind, parent))
            if not (whole and math.isfinite(x + y + z + radius)):
                raise ValueError
        except ValueError:
            raise InputError(
                f"{name}, line {line}: '{content[:60]}' is not the seven numbers of an SWC row "
                f"({COLUMNS}). Mend or delete that line."
            ) from None
        if index in points:
            raise InputError(
                f"{name}, line {line}: index {index:.0f} is already used on line "
                f"{points[int(index)].line}. Give each point its own."
            )
        points[int(index)] = Point(line, int(kind), (x, y, z), radius, int(parent))
    return points


def _check_no_loop(points: dict[int, Point], name: str) -> None:
    reached_from: dict[int, int] = {}
    for start in points:
        index = start
        while index in points and index not in reached_from:
            reached_from[index] = start
            index = points[index].parent
        if reached_from.get(index) == start:
            raise InputError(
                f"{name}, line {points[index].line}: point {index} is its own ancestor, so the "
                "tree has a loop. Correct the parent of one point in it."
            )


def _soma_radius(points: dict[int, Point], soma: list[int], name: str) -> float:
    """Of the sphere with the soma's area, whether it is a point, a stack of cones or an outline."""
    cones = 0.0
    for point in (points[index] for index in soma):
        if (above := points.get(point.parent)) and above.kind == SOMA:
            slant = math.hypot(
                math.dist(point.position, above.position), point.radius - above.radius
            )
            cones += math.pi * (point.radius + above.radius) * slant
    positions = np.array([points[index].position for index in soma])
    outline = float(np.linalg.norm(positions - positions.mean(axis=0), axis=1).mean())
    radii = [points[index].radius for index in soma]
    radius = max(math.sqrt(max(cones, 0) / (4 * math.pi)) or max(radii), outline)
    if radius <= 0 or min(radii) < 0:
        raise InputError(
            f"{name}, line {points[soma[int(np.argmin(radii))]].line}: the soma's radius is "
            f"{min(radii):g}, and a diameter must be positive. Correct that line."
        )
    return radius


def _fragment_lengths(points: dict[int, Point], neighbours: dict[int, list[int]]) -> list[float]:
    lengths = []
    for root in (index for index, point in points.items() if point.parent not in points):
        length, waiting = 0.0, [root]
        for index in waiting:
            for child in (other for other in neighbours[index] if points[other].parent == index):
                length += math.dist(points[child].position, points[index].position)
                waiting.append(child)
        lengths.append(length)
    return lengths
