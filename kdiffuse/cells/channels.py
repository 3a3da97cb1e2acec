"""How a cell model's channels are named and spread."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Channels:
    """The link between a cell model and its file in mechanisms/. Values name variables there."""

    mechanism: str
    densities: dict[str, dict[str, float]]  # mS/cm², in the "soma", "dendrite" and "axon"
    constants: dict[str, float]
    slow_gates: dict[str, str]  # by public name; gate x is frozen by the constant x_moves = 0
    conductances: dict[str, str]  # by component of the membrane current
    shares: dict[str, dict[str, float]] = field(default_factory=dict)  # spread as densities are
