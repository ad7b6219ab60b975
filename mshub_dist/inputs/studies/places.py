"""The nodes that a study keeps, and its values by node."""

from collections.abc import Iterable, Mapping

import numpy as np

from mshub_dist.inputs.faults import Faults, listed, quoted, suggestion
from mshub_dist.inputs.networks.network import Network
from mshub_dist.inputs.studies.draws import Purpose, uniform
from mshub_dist.inputs.studies.study import OTHER_HUBS, Study
from mshub_dist.inputs.tables.cells import clean_name
from mshub_dist.problem.aliases import Floats, Ints
from mshub_dist.problem.errors import InputError


def busiest(flows: Floats, count: int) -> Ints:
    """The nodes with the most flow in and out, in the network's order."""
    return np.sort(np.argsort(-(flows.sum(axis=0) + flows.sum(axis=1)), kind="stable")[:count])


class Places:
    """The part of a network that a study uses. Names that it does not have are noted in `faults`."""

    def __init__(self, network: Network, study: Study, faults: Faults) -> None:
        if network.flows is None or network.distances is None:
            raise InputError(f"{network.name}: {fault}" for fault in network.lacks())
        self.network, self.faults = network, faults
        self.index = {name: position for position, name in enumerate(network.nodes)}
        self.kept = self._keep(study, network.flows)
        self.names = tuple(network.nodes[node] for node in self.kept)
        self.index = {name: position for position, name in enumerate(self.names)}
        # Of several periods, the mean stands for one.
        self.flows = network.flows[np.ix_(self.kept, self.kept)] / max(1, len(network.period_flows))
        self.distances = network.distances[np.ix_(self.kept, self.kept)] * study.distance_scale
        if not self.flows.any():
            faults.add(f"there is no flow between the nodes {listed(self.names)}")
            faults.raise_any()
        self.flow_scale = 1 / self.flows.sum() if study.normalise_flows else 1.0
        self.flows = self.flows * self.flow_scale

    def find(self, key: str, names: Iterable[object]) -> Ints:
        found = []
        for name in map(clean_name, map(str, names)):
            if name in self.index:
                found.append(self.index[name])
            elif name in self.network.nodes:
                self.faults.add(f"{key} names {quoted(name)}, which nodes leaves out")
            else:
                self.faults.add(
                    f"{key} names {quoted(name)}, which is not in the network{suggestion(name, self.index)}"
                )
        return np.array(found, dtype=np.int64)

    def by_node(self, key: str, value: float | Mapping[str, float] | None, otherwise: float) -> Floats:
        """One number for all, or a table whose entry "default" serves the nodes that it does not name."""
        if not isinstance(value, Mapping):
            return np.full(len(self.names), otherwise if value is None else value, dtype=float)
        values = np.full(len(self.names), value.get(OTHER_HUBS, otherwise), dtype=float)
        for name, entry in value.items():
            if name != OTHER_HUBS:
                values[self.find(key, [name])] = entry
        return values

    def _keep(self, study: Study, flows: Floats) -> Ints:
        size = len(flows)
        if isinstance(study.nodes, tuple):
            kept = self.find("nodes", study.nodes)
            if len(set(kept)) < len(kept):
                self.faults.add("nodes names a node twice")
        elif study.nodes is not None and study.nodes > size:
            self.faults.add(f"nodes is {study.nodes}, but the network has only {size}")
        elif study.pick_nodes == "random":
            kept = np.sort(np.argsort(uniform((size,), study.seed, Purpose.NODES))[: study.nodes])
        elif study.pick_nodes == "busiest":
            kept = busiest(flows, study.nodes or size)
        else:
            kept = np.arange(study.nodes or size)
        self.faults.raise_any()
        return kept
