"""The sizes of the three compartments along a cable."""

import numpy as np

from kdiffuse.arrays import Floats
from kdiffuse.ions import astrocyte
from kdiffuse.ions.setup import IonSetup
from kdiffuse.ions.tree import Tree


class Spaces:
    def __init__(
        self, tree: Tree, length: Floats, area: Floats, axoplasm_volume: Floats, setup: IonSetup
    ) -> None:
        periaxonal = area * setup.gap
        self.tree = tree
        self.area = area  # µm² of the neuron's membrane
        self.volume = np.stack([axoplasm_volume, periaxonal, astrocyte.VOLUME_RATIO * periaxonal])
        self.cross_section = self.volume / length  # µm²
        half = length / 2 / self.cross_section
        # µm: cross-section over length from each segment to its parent, slowed by tortuosity
        self.coupling = 1 / (half + half[:, tree.parent]) / setup.tortuosity[:, None] ** 2
        self.coupling[:, 0] = 0
