"""A reconstructed cell, from SWC or Neurolucida ASC text, through MorphIO."""

import re
from collections import Counter
from dataclasses import dataclass
from typing import Any

import morphio
import numpy as np

from kdiffuse.cells.section import Kind, Section
from kdiffuse.cells.swc import tidy_swc
from kdiffuse.errors import InputError
from kdiffuse.files.text import plain

SHORTEST_STEP = 1e-3  # µm: closer points are one point
SHORTEST_SECTION = 0.2  # µm: a shorter one is dropped, and its children join its parent
FARTHEST_ROOT = 40.0  # µm from the soma's edge; an ASC tree that starts further out is detached


@dataclass(frozen=True)
class Reconstruction:
    sections: list[Section]  # the soma is the cylinder with its area
    fragment_lengths: list[float]  # µm, of each piece left out as not attached to the soma

    @property
    def axon_length(self) -> float:
        return sum(section.length for section in self.sections if section.kind == "axon")


def parse_reconstruction(text: str, name: str) -> Reconstruction:
    extension = name.lower().rpartition(".")[2]
    if extension not in ("swc", "asc"):
        raise InputError(f"{name}: cell.morphology must be a .swc or Neurolucida .asc file.")
    fragments: list[float] = []
    if extension == "swc":
        tidy = tidy_swc(text, name)
        text, fragments = tidy.text, tidy.fragment_lengths
    cell = _read(plain(text), extension, name)
    if not len(cell.soma.points):
        raise InputError(f"{name}: it has no CellBody contour, so no soma. Trace or mark one.")
    centre = cell.soma.points.mean(axis=0)
    radius = float(np.linalg.norm(cell.soma.points - centre, axis=1).mean())
    size = 2 * radius if len(cell.soma.points) > 1 else float(cell.soma.diameters[0])
    if size <= 0:
        raise _not_positive(text, name, centre)
    outline = ((-size / 2, 0.0), (size / 2, 0.0))
    sections = [Section("soma", "soma", -1, (0.0, size), (size, size), outline)]
    numbers: Counter[str] = Counter()
    for root in cell.root_sections:
        if extension == "asc" and np.linalg.norm(root.points[0] - centre) > radius + FARTHEST_ROOT:
            fragments.append(sum(float(_steps(part).sum()) for part in root.iter()))
            continue
        waiting = [(root, 0)]
        while waiting:
            part, parent = waiting.pop()
            if part.diameters.min() <= 0:
                raise _not_positive(text, name, part.points[part.diameters.argmin()])
            if _steps(part).sum() >= SHORTEST_SECTION:
                kind: Kind = "axon" if part.type == morphio.SectionType.axon else "dendrite"
                numbers[kind] += 1
                sections.append(_section(part, f"{kind}{numbers[kind]}", kind, parent, centre))
                parent = len(sections) - 1
            waiting += [(child, parent) for child in reversed(part.children)]
    if not numbers["axon"]:
        detached = f" ({len(fragments)} fragment(s) are not attached to it)" if fragments else ""
        raise InputError(
            f"{name}: no line gives an axon that reaches the soma{detached}. Mark the axon with "
            "type 2 in SWC or (Axon) in ASC, and join it to the cell."
        )
    return Reconstruction(sections, fragments)


def _read(text: str, extension: str, name: str) -> Any:
    try:
        return morphio.Morphology(
            text,
            extension,
            options=morphio.Option.allow_unifurcated_section_change,
            warning_handler=morphio.WarningHandlerCollector(),
        )
    except (morphio.MorphioError, RuntimeError, ValueError) as error:
        message = " ".join(re.sub(r"\x1b\[[\d;]*m", "", str(error)).split())
        where = re.search(r"\$STRING\$:(\d+):error", message)
        place = f"{name}, line {where[1]}" if where else name
        reason = re.sub(r"\$STRING\$:\d+:error", "", message).strip().rstrip(".")
        raise InputError(f"{place}: {reason}. Mend the file, or export it again.") from None


def _steps(part: Any) -> np.ndarray:
    return np.linalg.norm(np.diff(part.points.astype(float), axis=0), axis=1)


def _section(part: Any, name: str, kind: Kind, parent: int, centre: np.ndarray) -> Section:
    arc = np.append(0, _steps(part).cumsum())
    diameters = part.diameters.astype(float)
    if not part.is_root and part.parent.type != part.type:
        diameters[0] = diameters[1]  # the first point is the dendrite's, not the axon's
    kept = np.append(np.diff(arc) > SHORTEST_STEP, True)
    arc = arc[kept] - arc[kept][0]
    outline = tuple((x, y) for x, y in (part.points - centre)[kept, :2].tolist())
    return Section(
        name, kind, parent, tuple(arc.tolist()), tuple(diameters[kept].tolist()), outline
    )


def _not_positive(text: str, name: str, point: np.ndarray) -> InputError:
    place = name
    for line, content in enumerate(text.split("\n"), start=1):
        numbers = [float(n) for n in re.findall(r"-?\d+\.?\d*(?:e[-+]?\d+)?", content)[:4]]
        if len(numbers) == 4 and numbers[3] <= 0 and np.allclose(numbers[:3], point, atol=1e-3):
            place = f"{name}, line {line}"
            break
    return InputError(f"{place}: a diameter is not positive. Correct that point.")
