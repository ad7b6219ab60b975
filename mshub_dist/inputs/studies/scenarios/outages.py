"""Outages: the days of a scenario on which hubs are down become scenarios of their own."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mshub_dist.inputs.faults import suggestion
from mshub_dist.inputs.studies.entries import EVERY_HUB, Outage
from mshub_dist.inputs.studies.futures import Outlook
from mshub_dist.inputs.studies.places import Places
from mshub_dist.inputs.studies.study import Study
from mshub_dist.inputs.tables.cells import clean_name
from mshub_dist.problem.aliases import Bools, Floats
from mshub_dist.problem.compact.factors import varied
from mshub_dist.problem.errors import InputError
from mshub_dist.problem.formatting import listed, quoted
from mshub_dist.problem.instance import Scenario

_ROUNDING = 1e-9  # fifty shares of 0.02 are all the days


@dataclass(frozen=True, eq=False)
class Event:
    """One way of being down. An outage of each hub has one for every hub."""

    outage: int
    name: str
    share: float
    availability: Floats  # by node
    during: frozenset[str]  # the scenarios that it may strike


def read_events(study: Study, places: Places, is_candidate: Bools, scenarios: list[str]) -> list[Event]:
    events = []
    for number, outage in enumerate(study.outages or ()):
        key = f"outage {number + 1}"
        hubs = is_candidate if outage.each == EVERY_HUB else places.marked(key, outage.hubs or outage.each)
        if (hubs & ~is_candidate).any():
            places.faults.add(f"{key} names {places.named(hubs & ~is_candidate)}, where no hub may stand")
        during = [clean_name(str(name)) for name in outage.during or scenarios]
        for name in (name for name in during if name not in scenarios):
            places.faults.add(
                f"{key}: during names {quoted(name)}, but the scenarios are {listed(scenarios)}"
                + suggestion(name, scenarios)
            )
        if outage.each and outage.share * hubs.sum() > 1 + _ROUNDING:
            places.faults.add(
                f"{key}: {hubs.sum()} hubs, each down alone on a share of {outage.share:g}, "
                f"come to {outage.share * hubs.sum():g} of the days, which is over 1"
            )
        down = np.flatnonzero(hubs).tolist()
        groups = [[hub] for hub in down] if outage.each else [down]
        for group in groups:
            name = _event_name(outage, " and ".join(places.names[hub] for hub in group))
            availability = np.ones(len(hubs))
            availability[group] = outage.availability
            events.append(Event(number, clean_name(name), outage.share, availability, frozenset(during)))
    return events


def _event_name(outage: Outage, hubs: str) -> str:
    if not outage.name:
        return f"{hubs} down"
    return f"{outage.name} at {hubs}" if outage.each else outage.name


def count_scenarios(names: list[str], events: list[Event], outlook: Outlook) -> int:
    """How many `with_outages` makes at the most."""
    return sum(1 + sum(event.share < 1 for event in _striking(events, outlook, name)) for name in names)


def with_outages(scenarios: list[Scenario], events: list[Event], outlook: Outlook) -> tuple[Scenario, ...]:
    split: list[Scenario] = []
    for scenario in scenarios:
        split += _split(scenario, _striking(events, outlook, scenario.name))
    names = [scenario.name for scenario in split]
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f"outages makes two scenarios called {quoted(twice)}; give each outage its own name")
    return tuple(split)


def _striking(events: list[Event], outlook: Outlook, scenario: str) -> list[Event]:
    return [event for event in events if event.outage in outlook.outages and scenario in event.during]


def _split(scenario: Scenario, events: list[Event]) -> Iterator[Scenario]:
    """An event of all the days underlies the others, and those never fall on the same day."""
    if constant := [event.availability for event in events if event.share == 1]:
        scenario = varied(scenario, availability=np.min(constant, axis=0))
    passing = [event for event in events if event.share < 1]
    total = math.fsum(event.share for event in passing)
    if total > 1 + _ROUNDING:
        which = " and ".join(dict.fromkeys(str(event.outage + 1) for event in passing))
        raise InputError(
            f"the shares of outages {which} come to {total:g} of the days of scenario "
            f"{quoted(scenario.name)}, which is over 1"
        )
    if total < 1 - _ROUNDING:
        yield varied(scenario, probability=scenario.probability * (1 - total))
    for event in passing:
        yield varied(
            scenario,
            name=f"{scenario.name}, {event.name}",
            probability=scenario.probability * event.share,
            availability=np.minimum(scenario.availability, event.availability)
            if constant
            else event.availability,
        )
