"""Where the inputs of two runs differ. They are matched by name, and costs are compared as cash."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mshub_dist.problem.aliases import Floats
from mshub_dist.problem.compact.factors import source_of
from mshub_dist.problem.fields import FIELDS, LIST, LISTS, SETTINGS, Field
from mshub_dist.problem.formatting import amount, joined
from mshub_dist.problem.instance import Instance
from mshub_dist.problem.result import RunResult
from mshub_dist.report.inputs.assumptions import LABELS, assumptions, cash_at

_TOLERANCE = 1e-9
# These decide which plans are allowed, and not what a plan costs.
PLANNING_LIMITS = ("candidates", "max_hubs", "max_modules", "max_investment")
# The lines of these follow from arrays that are compared in full, and can differ by order alone.
_COMPARED = {"nodes", "candidates", "tree", "scenarios", *LIST}
_COMPARED |= {field.in_force for field in FIELDS if field.table != "stages"}

Examples = Iterator[tuple[str, str]]  # a key of LABELS, and a place where two instances differ in it


@dataclass(frozen=True)
class Difference:
    key: str
    texts: tuple[str, ...]  # one for each run

    @property
    def label(self) -> str:
        return LABELS[self.key]


def differences(results: Sequence[RunResult]) -> list[Difference]:
    """Where a run's line reads like the first run's and hides a difference, it gets an example of that."""
    texts = [assumptions(result) for result in results]
    examples = [_first_examples(results[0].instance, result.instance) for result in results]
    rows = []
    for key in LABELS:
        lines = [own.get(key, "") for own in texts]
        lines_differ = key not in _COMPARED and len(set(lines)) > 1
        if not lines_differ and not any(key in own for own in examples):
            continue
        cells = []
        for line, own in zip(lines, examples):
            example = own.get(key) if line == lines[0] else None
            cells.append("; ".join(filter(None, [line, example])) or "none")
        rows.append(Difference(key, tuple(cells)))
    return rows


def other_inputs(first: RunResult, other: RunResult, but: Sequence[str] = ()) -> list[str]:
    """In what their instances differ."""
    found = differences([first, other])
    return [each.label.lower() for each in found if each.key not in ("risk", "forced", *but)]


def _first_examples(first: Instance, other: Instance) -> dict[str, str]:
    found: dict[str, str] = {}
    if other is not first:
        for key, example in _InstancePair(first, other).examples():
            found.setdefault(key, example)
    return found


class _InstancePair:
    """Two instances, compared on the nodes, tree nodes and scenarios that both have."""

    def __init__(self, first: Instance, other: Instance) -> None:
        self.first = first
        self.other = other
        self.names, self.in_first, self.in_other = _common(first.nodes, other.nodes)
        self.is_site = (first.max_modules[self.in_first] > 0) & (other.max_modules[self.in_other] > 0)
        self.differing: set[str] = set()  # the fields of scenarios that have their example
        self.compared: set[Hashable] = set()  # pairs of the scenarios' arrays

    def examples(self) -> Examples:
        first, other = self.first, self.other
        yield from _other_names("nodes", first.nodes, other.nodes)
        yield from _other_names("candidates", _sites(first), _sites(other))
        yield from _other_names("tree", first.tree.names, other.tree.names)
        if set(_today(first)) != set(_today(other)):
            yield "existing_modules", "other hubs"
        for field in FIELDS:
            if field.axes == field.node_axes:
                yield from self._compare(field, cash_at(first, field), cash_at(other, field))
        for each in LISTS:
            old, new = (each.in_words(getattr(own, each.name), own.nodes) for own in (first, other))
            yield from _other_names(each.name, old, new)
        yield from self._in_settings()
        yield from self._along_the_tree()

    def _in_settings(self) -> Examples:
        for setting in SETTINGS:
            old, new = getattr(self.first, setting.name), getattr(self.other, setting.name)
            if setting.label and old != new:
                yield setting.name, f"{new}, not {old}"
        lines = {"annual_discount_rate": "discount", "discount_rate": "discount", "days": "period"}
        for name, key in lines.items():
            if (getattr(self.first.calendar, name) or 0) != (getattr(self.other.calendar, name) or 0):
                yield key, "in a later digit"

    def _along_the_tree(self) -> Examples:
        first, other = self.first, self.other
        compared_sets = set()
        for name, old, new in zip(*_common(first.tree.names, other.tree.names)):
            chance_differs = abs(first.tree.probability[old] - other.tree.probability[new]) > _TOLERANCE
            if chance_differs or _parent_name(first, old) != _parent_name(other, new):
                yield "tree", f"{name} has another parent or chance"
            for field in FIELDS:
                if field.axes[0] in ("tree_node", "stage"):
                    cash = cash_at(first, field, old), cash_at(other, field, new)
                    yield from self._compare(field, *cash, f" at {name}")
            sets = _set_and_stage(first, old), _set_and_stage(other, new)
            if sets not in compared_sets:
                compared_sets.add(sets)
                yield from self._in_scenarios(name, old, new)

    def _in_scenarios(self, tree_node: str, old_node: int, new_node: int) -> Examples:
        old = self.first.scenarios_at(old_node)
        new = self.other.scenarios_at(new_node)
        names = [each.name for each in old], [each.name for each in new]
        yield from _other_names("scenarios", *names)
        by_scenario = [field for field in FIELDS if field.axes[0] == "scenario"]
        discounts = [
            (_present_value(self.first, field, old_node), _present_value(self.other, field, new_node))
            for field in by_scenario
        ]
        for name, in_old, in_new in zip(*_common(*names)):
            if abs(old[in_old].probability - new[in_new].probability) > _TOLERANCE:
                yield "scenarios", f"{name} has another chance at {tree_node}"
            for field, (old_discount, new_discount) in zip(by_scenario, discounts):
                old_source = source_of(old[in_old], field.name), old_discount
                new_source = source_of(new[in_new], field.name), new_discount
                if self._is_settled(field, old_source, new_source):
                    continue
                self.compared.add((field.name, old_source, new_source))
                was = cash_at(self.first, field, old_node, in_old)
                now = cash_at(self.other, field, new_node, in_new)
                for example in self._compare(field, was, now, f" at {tree_node}, scenario {name},"):
                    self.differing.add(field.name)
                    yield example

    def _is_settled(self, field: Field, old_source: Hashable, new_source: Hashable) -> bool:
        """Whether two arrays of scenarios can show nothing new, and so need not be built."""
        is_same = old_source == new_source and self.in_first == self.in_other
        return (
            is_same or field.name in self.differing or (field.name, old_source, new_source) in self.compared
        )

    def _compare(self, field: Field, old: Floats | None, new: Floats | None, where: str = "") -> Examples:
        """The first cell in which two arrays differ. Values by hub count only where both may have one."""
        if old is None or new is None:  # distances or times, which count only through a limit on them
            return
        if not field.node_axes:  # its line shows every value
            if not np.isclose(old, new, rtol=_TOLERANCE, atol=0):
                yield field.in_force, "in a later digit"
            return
        old = old[np.ix_(*[self.in_first] * old.ndim)]
        new = new[np.ix_(*[self.in_other] * new.ndim)]
        differs = ~np.isclose(old, new, rtol=_TOLERANCE, atol=0)
        if "hub" in field.node_axes:
            np.moveaxis(differs, field.node_axes.index("hub"), 0)[~self.is_site] = False
        if differs.any():
            cell = np.unravel_index(differs.argmax(), differs.shape)
            was, now = (amount(value) if value < np.inf else "none" for value in (old[cell], new[cell]))
            place = " to ".join(self.names[node] for node in cell)
            yield field.in_force, f"{place}{where} has {now}, not {was}"


def _sites(instance: Instance) -> list[str]:
    return [instance.nodes[hub] for hub in instance.candidates]


def _today(instance: Instance) -> list[str]:
    return [instance.nodes[hub] for hub in np.flatnonzero(instance.existing_modules)]


def _parent_name(instance: Instance, node: int) -> str | None:
    return instance.tree.names[instance.tree.parent[node]] if node else None


def _present_value(instance: Instance, field: Field, node: int) -> float:
    return field.present_value(instance.calendar, int(instance.tree.stage[node]))


def _set_and_stage(instance: Instance, node: int) -> tuple[int, int]:
    return int(instance.tree.scenario_set[node]), int(instance.tree.stage[node])


def _common(first: Sequence[str], other: Sequence[str]) -> tuple[list[str], list[int], list[int]]:
    """The names that both have, and their positions in each."""
    position = {name: at for at, name in enumerate(other)}
    kept = [at for at, name in enumerate(first) if name in position]
    return [first[at] for at in kept], kept, [position[first[at]] for at in kept]


def _other_names(key: str, first: Sequence[str], other: Sequence[str]) -> Examples:
    added = sorted(set(other) - set(first))
    dropped = sorted(set(first) - set(other))
    parts = [f"{word} {joined(names, 4)}" for word, names in (("with", added), ("without", dropped)) if names]
    if parts:
        yield key, ", ".join(parts)
