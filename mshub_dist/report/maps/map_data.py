"""What the page's map draws beneath any plan, as plain JSON values."""

from typing import Any

import numpy as np

from mshub_dist.problem.instance import Instance
from mshub_dist.report.maps.layout import Layout
from mshub_dist.report.wording import short


def map_data(instance: Instance, layout: Layout) -> dict[str, Any]:
    points = layout.points - layout.points.min(axis=0)
    extent = float(points.max()) or 1.0
    demand = sum(s.probability * (s.demand.sum(0) + s.demand.sum(1)) for s in instance.scenarios_at(0))
    nodes = zip(instance.nodes, (points / extent).round(4).tolist(), instance.max_modules, np.asarray(demand))
    return {
        "nodes": [
            {"name": name, "x": x, "y": y, "candidate": bool(most), "demand": short(flow)}
            for name, (x, y), most, flow in nodes
        ],
        "kilometres": layout.kilometres and layout.kilometres * extent,
    }
