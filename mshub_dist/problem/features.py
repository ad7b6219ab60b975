"""Which extensions of the paper's model an instance or a run uses."""

import numpy as np

from mshub_dist.problem.instance import NEUTRAL, Instance
from mshub_dist.problem.risk import RISK_NEUTRAL, Risk

# Each is named for its column, key or option, but for site_capacity, the nodes' column module_capacity.
FEATURES = (
    "site_capacity", "running_cost", "closing_cost", "removal_cost", "max_investment", "handling_cost",
    "availability", "unmet_cost", "max_time", "own_hub_rule", "risk_weight",
)  # fmt: skip


def features(instance: Instance, risk: Risk = RISK_NEUTRAL) -> tuple[str, ...]:
    """In the order of FEATURES. Times are not among them: without max_time they change no plan."""
    hubs = list(instance.candidates)
    scenarios = [scenario for group in instance.scenario_sets for scenario in group.scenarios]
    used = {
        "site_capacity": (instance.capacity[hubs] != instance.module_capacity).any(),
        "max_investment": np.isfinite(instance.max_investment).any(),
        "own_hub_rule": not instance.own_hub_rule,
        "risk_weight": risk.weight > 0,
    }
    for name in ("running_cost", "closing_cost", "removal_cost"):
        used[name] = (getattr(instance, name) != NEUTRAL[name]).any(axis=0)[hubs].any()
    for name in ("handling_cost", "availability", "unmet_cost", "max_time"):
        distinct = {id(values): values for values in (getattr(scenario, name) for scenario in scenarios)}
        used[name] = any(
            ((values[hubs] if values.ndim == 1 else values) != NEUTRAL[name]).any()
            for values in distinct.values()
        )
    return tuple(name for name in FEATURES if used[name])
