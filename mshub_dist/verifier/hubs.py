"""The verifier's checks of what is built where and when."""

from collections.abc import Iterator

import numpy as np

from mshub_dist.problem.aliases import Ints
from mshub_dist.problem.instance import Instance
from mshub_dist.verifier.costs import closing, investment
from mshub_dist.verifier.routes import TOLERANCE


def malformed_modules(instance: Instance, modules: Ints) -> Iterator[str]:
    """Faults that leave nothing else to check."""
    shape = (len(instance.tree), len(instance.nodes))
    if modules.shape != shape:
        yield f"the modules have shape {modules.shape}, but [tree node, node] is {shape}"
        return
    for tree_node, hub in np.argwhere(~np.isfinite(modules) | (modules < 0) | (modules != np.round(modules))):
        yield (
            f"tree node {instance.tree.names[tree_node]!r}: hub {instance.nodes[hub]!r} has "
            f"{modules[tree_node, hub]} modules; it must be a whole number, 0 or more"
        )


def hub_violations(instance: Instance, modules: Ints) -> Iterator[str]:
    """Constraints (5) to (11) and the budget, for the modules standing by [tree node, node]."""
    tree = instance.tree
    invested = (investment(instance, modules) + closing(instance, modules)).sum(axis=1)
    expansions: list[frozenset[tuple[int, int]]] = []  # the (hub, size) pairs used on the way to a tree node
    for tree_node, now in enumerate(modules):
        parent = int(tree.parent[tree_node])
        before = instance.existing_modules if parent < 0 else modules[parent]
        used = frozenset() if parent < 0 else expansions[parent]
        grown = {(int(k), int(now[k] - before[k])) for k in np.flatnonzero((before > 0) & (now > before))}
        expansions.append(used | grown)

        place = f"tree node {tree.names[tree_node]!r}"
        for k in np.flatnonzero(now < before):
            price = "closing_cost" if now[k] == 0 else "removal_cost"
            if np.isfinite((prices := getattr(instance, price))[tree_node, k]):
                continue
            rule = f"it has no {price} here" if np.isfinite(prices).any() else "what is built stays"
            change = "is closed" if now[k] == 0 else f"shrinks from {before[k]} to {now[k]} modules"
            kind = "existing hub" if parent < 0 else "hub"
            yield f"{place}: {kind} {instance.nodes[k]!r} {change}, but {rule} (5, 7, 9)"
        if invested[tree_node] > (budget := instance.max_investment_at(tree_node)) * (1 + TOLERANCE):
            yield f"{place}: {invested[tree_node]:.9g} is invested, but max_investment is {budget:.9g}"
        if (count := np.count_nonzero(now)) > (most := instance.max_hubs_at(tree_node)):
            yield f"{place}: {count} hubs are open, but max_hubs is {most} (6)"
        if not instance.repeat_expansions:
            for hub, size in sorted(used & grown):
                yield (
                    f"{place}: hub {instance.nodes[hub]!r} is expanded by {size} a second time on this path, "
                    "which needs repeat_expansions = true (9, 10)"
                )
        for k in np.flatnonzero(now > instance.max_modules):
            limit = (
                f"max_modules is {instance.max_modules[k]}"
                if instance.max_modules[k]
                else "it is no candidate"
            )
            yield f"{place}: hub {instance.nodes[k]!r} has {now[k]} modules, but {limit} (11)"
