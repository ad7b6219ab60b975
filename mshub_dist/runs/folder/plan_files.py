"""A plan's modules as the table plan.parquet, and back."""

import numpy as np
import pyarrow as pa

from mshub_dist.problem.aliases import Ints
from mshub_dist.problem.errors import InputError
from mshub_dist.problem.instance import Instance
from mshub_dist.problem.plan import Plan
from mshub_dist.runs.folder.parquet import integers, named, table_of, to_parquet
from mshub_dist.runs.folder.rows import Rows, numbering

PLAN_FILE = "plan.parquet"


def plan_file(instance: Instance, plan: Plan, extended: bool) -> bytes:
    """With `extended`, it has what format 2 adds: the modules removed."""
    hubs = _hubs_table(instance, plan)
    return to_parquet(hubs if extended else hubs.drop_columns("removed_modules"))


def _hubs_table(instance: Instance, plan: Plan) -> pa.Table:
    """One row for each open hub at each tree node."""
    where = np.nonzero(plan.modules)
    columns = {
        "tree_node": named(where[0], instance.tree.names),
        "hub": named(where[1], instance.nodes),
        "modules": integers(plan.modules[where]),
    }
    columns |= {name: integers(step[where]) for name, step in _steps(instance, plan.modules).items()}
    return table_of(columns)


def _steps(instance: Instance, modules: Ints) -> dict[str, Ints]:
    """The modules that a hub opens with, gains or loses, by [tree node, node]."""
    before = np.vstack([instance.existing_modules, modules])[instance.tree.parent + 1]
    return {
        "built_modules": np.where(before == 0, modules, 0),
        "added_modules": np.where(before > 0, np.maximum(modules - before, 0), 0),
        "removed_modules": np.maximum(before - modules, 0),
    }


def modules_in(instance: Instance, hubs: pa.Table) -> Ints:
    """Raises InputError for rows that describe no modules."""
    rows = Rows(PLAN_FILE, hubs, [])
    modules = np.zeros((len(instance.tree), len(instance.nodes)), dtype=np.int64)
    tree_node = rows.tree_nodes(instance)
    hub = rows.numbers("hub", numbering(instance.nodes), "a node")
    standing = rows.amounts("modules")
    is_no_count = (standing % 1 != 0) | (standing < 0) | (standing > 2**31)
    rows.reject(is_no_count, "modules", "is no count of modules")
    if rows.faults:
        raise InputError(rows.faults)
    repeated = np.ones(len(hub), dtype=bool)
    repeated[np.unique(tree_node * len(instance.nodes) + hub, return_index=True)[1]] = False
    rows.reject(repeated, "hub", "is listed twice at its tree node")
    if rows.faults:
        raise InputError(rows.faults)
    modules[tree_node, hub] = standing
    return modules


def step_faults(instance: Instance, plan: Plan, hubs: pa.Table) -> list[str]:
    """Where the columns on what was built and added contradict the standing modules of the same table."""
    rows = Rows(PLAN_FILE, hubs, [])
    tree_node = rows.tree_nodes(instance)
    hub = rows.numbers("hub", numbering(instance.nodes), "a node")
    for column, step in _steps(instance, plan.modules).items():
        if hubs.column_names.count(column) == 1:
            wrong = rows.amounts(column) != step[tree_node, hub]
            rows.reject(wrong, column, "does not follow from the modules standing here and at the parent")
    return rows.faults
