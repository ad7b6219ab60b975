"""Networks as people keep them: nodes, flows and distances, in many layouts."""

from mshub_dist.instance.networks.network import Network
from mshub_dist.instance.networks.read import read_network

__all__ = ["Network", "read_network"]
