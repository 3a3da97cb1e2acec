"""Many of NEURON's variables, read and written as one array."""

from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any

import numpy as np
from neuron import h

from kdiffuse._util.arrays import Floats, Ints

# A loop in hoc is ten times as fast as one in Python. The list is given a name, as hoc keeps only
# its last 50 unnamed objects: after a longer loop over $o2, it would free the wrong one.
_POINT = """proc kd_point() {{ local i, filled, place  localobj sections
    filled = 0
    sections = $o2
    forsec sections {{
        for i = 0, nseg - 1 {{
            place = $o3.x[filled + i]
            if (place >= 0) $o1.pset(place, &{}((i + 0.5) / nseg))
        }}
        filled += nseg
    }}
}}"""


@cache
def section_list(sections: tuple[Any, ...]) -> Any:
    listed = h.SectionList()
    for section in sections:  # given to the constructor, they would be freed with the list
        listed.append(sec=section)
    return listed


class Pointers:
    def __init__(self, size: int) -> None:
        self._pointers, self._vector = h.PtrVector(size), h.Vector(size)
        self._values: Floats = self._vector.as_numpy()
        self._gather, self._scatter = self._pointers.gather, self._pointers.scatter

    @classmethod
    def to(cls, references: Iterable[Any]) -> "Pointers":
        references = list(references)
        made = cls(len(references))
        for index, pointer in enumerate(references):
            made._pointers.pset(index, pointer)
        return made

    @classmethod
    def along(
        cls, sections: Sequence[Any], variable: str, places: Ints | None = None
    ) -> "Pointers":
        """To a range variable in every segment: section by section, or each at its given place."""
        size = sum([section.nseg for section in sections]) if places is None else places.size
        made = cls(size)
        made.point(sections, variable, np.arange(size) if places is None else places)
        return made

    def point(self, sections: Sequence[Any], variable: str, places: Ints) -> None:
        """`places` has one for each segment, section by section, or -1 to leave it out."""
        given = h.Vector(places.size)
        given.as_numpy()[:] = places
        h(_POINT.format(variable))
        h.kd_point(self._pointers, section_list(tuple(sections)), given)

    def read(self) -> Floats:
        """The values now. They are copied, as a view would not keep NEURON's vector alive."""
        self._gather(self._vector)
        return self._values.copy()

    def write(self, values: Floats | float) -> None:
        self._values[:] = values
        self._scatter(self._vector)
