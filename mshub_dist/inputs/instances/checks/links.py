"""The scenarios and links tables."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mshub_dist.inputs.faults import suggestion
from mshub_dist.inputs.instances.checks.probabilities import rescaled, wrong_sum
from mshub_dist.inputs.instances.checks.rows import Axis, PlacedRows, place_rows, read_fields
from mshub_dist.inputs.tables.cells import Cells, position_of
from mshub_dist.problem.aliases import Floats, Ints
from mshub_dist.problem.compact.factors import Factors, factored
from mshub_dist.problem.fields import FIELD, UNIT_COSTS
from mshub_dist.problem.formatting import quoted
from mshub_dist.problem.instance import Scenario, ScenarioSet


@dataclass(frozen=True, eq=False)
class ScenarioRows:
    """The scenarios of all sets, in the order of their table."""

    sets: dict[str, int]
    members: list[dict[str, int]]  # for each set, the position of each of its scenarios
    labels: list[str]  # as messages name them
    probability: Floats

    def locate(self, cells: Cells) -> Ints:
        """The scenario that each row of another table names, or -1 after a fault."""
        in_set = cells.lookup("scenario_set", self.sets, "the scenarios table")
        names, codes = cells.coded("scenario")
        _, first_rows, group = np.unique(in_set * len(names) + codes, return_index=True, return_inverse=True)
        found = np.full(len(first_rows), -1)
        unknown = []
        for number, row in enumerate(first_rows.tolist()):
            if in_set[row] >= 0 and names[codes[row]]:
                found[number] = position_of(names[codes[row]], self.members[in_set[row]])
                if found[number] < 0:
                    unknown.append(row)
        set_names = list(self.sets)
        cells.faults.add_each(
            sorted(unknown),
            lambda row: (
                f"{cells.place(row)}: scenario {quoted(names[codes[row]])} is not in set "
                f"{quoted(set_names[in_set[row]])} of the scenarios table"
                + suggestion(names[codes[row]], self.members[in_set[row]])
            ),
        )
        return found[group]

    def scenario_sets(
        self, arrays: Mapping[str, Floats], factors: list[Factors] | None
    ) -> tuple[ScenarioSet, ...]:
        """The first axis of each array runs over the scenarios, as do the factors if there are any."""
        sets = []
        seen: dict[bytes, Floats] = {}  # equal arrays by node are held once
        for set_name, members in zip(self.sets, self.members):
            scenarios = []
            for name, position in members.items():
                own = {field: array[position] for field, array in arrays.items()}
                probability = float(self.probability[position])
                if factors is None:
                    scenarios.append(Scenario(name, probability, **own))
                else:
                    own = {field: seen.setdefault(row.tobytes(), row.copy()) for field, row in own.items()}
                    scenarios.append(factored(name, probability, factors[position], **own))
            sets.append(ScenarioSet(set_name, tuple(scenarios)))
        return tuple(sets)


def read_scenarios(cells: Cells) -> ScenarioRows:
    set_names, set_codes = cells.coded("scenario_set")
    names, codes = cells.coded("scenario")
    pairs = [(set_names[in_set], names[code]) for in_set, code in zip(set_codes, codes)]
    labels = [f"scenario {quoted(name)} of set {quoted(in_set)}" for in_set, name in pairs]
    is_named = np.array([all(pair) for pair in pairs])
    kept = cells.first_of_each(np.where(is_named, set_codes * len(names) + codes, -1), labels.__getitem__)
    probability = cells.numbers("probability")[kept]
    rows = np.flatnonzero(kept)
    members: dict[str, dict[str, int]] = {}
    for position, row in enumerate(rows):
        in_set, name = pairs[row]
        members.setdefault(in_set, {})[name] = position
    sums = []
    for name, scenarios in members.items():
        group = list(scenarios.values())
        if miss := wrong_sum(probability[group]):
            sums.append(f"{cells.place(rows[group[0]])}: the probabilities of set {quoted(name)} {miss}")
        probability[group] = rescaled(probability[group])
    cells.faults.add_each(sums, str)
    sets = {name: number for number, name in enumerate(members)}
    return ScenarioRows(sets, list(members.values()), [labels[row] for row in rows], probability)


def link_arrays(cells: Cells, table: str, axes: Mapping[str, Axis]) -> dict[str, Floats]:
    """Each field of `links` by [scenario, origin, destination], or of `cost_tables` likewise."""
    # An empty edge set-up stays infinite until the other direction has had its say.
    empty = {"edge_setup": np.inf}
    values = read_fields(cells, "links", empty)
    rows = place_rows(cells, table, axes)
    if rows is None:
        return {}
    if table == "links":
        labels = axes["scenario"].labels
        scenario = rows.at["scenario"]
        cells.faults.add_each(
            np.flatnonzero(np.bincount(scenario[scenario >= 0], minlength=len(labels)) == 0),
            lambda position: f"{cells.source}: there is no row for {labels[position]}",
        )
    arrays = {name: rows.array(values[name], empty.get(name, FIELD[name].empty)) for name in values}
    diagonal = np.eye(rows.shape[-1], dtype=bool)
    for name in (*UNIT_COSTS, "edge_setup"):
        arrays[name][:, diagonal] = np.inf if name == "nonstop_cost" else 0.0
    arrays["edge_setup"] = _for_both_directions(cells, rows, values["edge_setup"], arrays["edge_setup"])
    return arrays


def _for_both_directions(cells: Cells, rows: PlacedRows, forth: Floats, edges: Floats) -> Floats:
    """The edge set-ups as a symmetric array. `forth` has them by row, and is infinite where not given."""
    scenario, origin, destination = rows.at.values()
    kept = rows.kept
    back = np.full(len(cells), np.inf)
    back[kept] = edges[scenario[kept], destination[kept], origin[kept]]
    cells.reject(
        (origin > destination) & np.isfinite(forth) & np.isfinite(back) & (forth != back),
        "edge_setup",
        lambda row: (
            f"of {rows.describe(row)} differs from the {back[row]:.15g} of the other direction; "
            "it is paid once for both"
        ),
    )
    return np.nan_to_num(np.minimum(edges, edges.transpose(0, 2, 1)), copy=False, posinf=0.0)
