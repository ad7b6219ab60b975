"""A network: what a study turns into an instance."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from mshub_dist.problem.aliases import Floats, freeze

EARTH_RADIUS_KM = 6371.0088


@dataclass(frozen=True, eq=False)
class Network:
    """Matrices are [origin, destination], and None where the files hold none."""

    name: str
    nodes: tuple[str, ...]
    flows: Floats | None
    distances: Floats | None  # infinite where there is no link
    coordinates: Floats | None = None  # [node, (x, y)], or (longitude, latitude) if `geographic`
    geographic: bool = False
    node_values: Mapping[str, Floats] = field(default_factory=dict)  # other columns, such as a hub cost
    notes: tuple[str, ...] = ()  # how the files were understood

    def __post_init__(self) -> None:
        freeze(self)

    @property
    def total_flow(self) -> float | None:
        return None if self.flows is None else float(self.flows.sum())

    def lacks(self) -> list[str]:
        """What must still be given before an instance can be made."""
        faults = []
        if self.flows is None:
            faults.append("no flows were found; name their matrix or file with --flows")
        if self.distances is None:
            faults.append(
                "no distances were found; name their matrix or file with --distances, "
                "or a table of coordinates with --node-table"
            )
        return faults


def distances_between(coordinates: Floats, geographic: bool) -> Floats:
    """Straight lines in the plane, or great circles in kilometres."""
    if not geographic:
        return np.hypot(*(axis[:, None] - axis for axis in coordinates.T))
    longitude, latitude = np.radians(coordinates.T)
    haversine = np.sin((latitude[:, None] - latitude) / 2) ** 2
    haversine += (
        np.outer(np.cos(latitude), np.cos(latitude)) * np.sin((longitude[:, None] - longitude) / 2) ** 2
    )
    return 2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.clip(haversine, 0, 1)))
