"""One scenario's part of the relaxation: it keeps the multipliers, and gives a cut in each pass."""

import math
from functools import partial
from itertools import accumulate, pairwise

import numpy as np

from mshub_dist.executor.tasks import Context, Split
from mshub_dist.problem.aliases import Arrays, Bools, Floats, Singles
from mshub_dist.problem.plan import NONSTOP
from mshub_dist.solver.blocks import NO_HUB, Blocks, blocks_of
from mshub_dist.solver.relaxation.edges import ForcedEdges, first_discount, forced_edges
from mshub_dist.solver.relaxation.income_kernel import HubSums, fill_incomes
from mshub_dist.solver.relaxation.multipliers_kernel import (
    OWN_RULES,
    STEP_SCALES,
    Move,
    Multipliers,
    PassSolution,
    ScenarioState,
)
from mshub_dist.solver.relaxation.pairs_kernel import pass_origins
from mshub_dist.solver.relaxation.scenario_data import (
    SCENARIO_TUNING,
    Candidates,
    HubData,
    PairData,
    hub_data,
    money_unit,
    pair_data,
    primary_hubs,
    single,
)
from mshub_dist.solver.simd import SINGLES

_LARGEST_HALF = 6e4  # that half precision holds

# With q_k modules at each candidate k, routing costs at least constant - the sum of income[k, q_k].
ScenarioCut = tuple[float, Floats]  # the constant and the income, both in the scenario's `money_unit`


class FlatMultipliers:
    """A centre or a direction over all the candidates, in one array that is laid out as it is stored."""

    def __init__(self, origins: int, may_open: Bools, has_edges: bool) -> None:
        destinations = origins + -origins % SINGLES
        shapes = {
            "link": (origins, len(may_open), destinations),
            "entry": (origins, len(may_open), destinations),
            "edge": (origins if has_edges else 0, len(may_open), destinations),
            "own": (origins, OWN_RULES, destinations),
            "capacity": (len(may_open),),
        }
        ends = list(accumulate(math.prod(shape) for shape in shapes.values()))
        self.may_open = may_open
        self.flat = np.zeros(ends[-1], single)
        parts = dict(zip(shapes, np.split(self.flat, ends[:-1])))
        self.views = Multipliers(**{name: parts[name].reshape(shape) for name, shape in shapes.items()})

    def for_kernels(self) -> Multipliers:
        """Those of the hubs that may open. They are a copy unless that is every candidate."""
        if self.may_open.all():
            return self.views
        return Multipliers(
            link=self.views.link.compress(self.may_open, axis=1),
            entry=self.views.entry.compress(self.may_open, axis=1),
            edge=self.views.edge.compress(self.may_open, axis=1),
            own=self.views.own.copy(),
            capacity=self.views.capacity[self.may_open],
        )

    def take_back(self, moved: Multipliers) -> None:
        """Take in what the kernels made of `for_kernels`. The other candidates' multipliers become 0."""
        if self.may_open.all():
            return
        self.flat[:] = 0
        self.views.link[:, self.may_open] = moved.link
        self.views.entry[:, self.may_open] = moved.entry
        self.views.edge[:, self.may_open] = moved.edge
        self.views.own[:] = moved.own
        self.views.capacity[self.may_open] = moved.capacity


class ScenarioRelaxation:
    """A shard. It starts from what another one packed, or else from guessed capacity multipliers."""

    def __init__(
        self, context: Context, scenario: int, candidates: Candidates, guess: Floats, packed: Arrays
    ) -> None:
        blocks = blocks_of(context.instance)
        unit = money_unit(blocks, scenario, candidates.nodes)
        self.unit = unit
        self.flow = float(blocks.flow[scenario])
        self.candidate_nodes = candidates.nodes
        self.discount = _discount(blocks, scenario, candidates, unit, guess, packed)
        edges = forced_edges(blocks, scenario, candidates.nodes, self.discount * unit)
        self.forced = edges.setup
        self.primary = primary_hubs(blocks, scenario, candidates, earlier=packed.get("named"))
        if self.discount.size and _is_negligible(edges, candidates.frequency):
            self.primary[:] = NO_HUB
        self.pairs = pair_data(blocks, scenario, candidates, unit, self.primary, edges.refund, edges.rest)
        self.hubs = hub_data(blocks, scenario, candidates, unit)

        has_edges = len(self.primary) > 0
        self.centre = FlatMultipliers(blocks.size, candidates.may_open, has_edges)
        self.direction = FlatMultipliers(blocks.size, candidates.may_open, has_edges)
        if packed:
            self._unpack(packed)
        else:
            stack, row = blocks.stack_of(scenario)
            module_size = np.maximum(stack.module_size[row, candidates.nodes], 0.5)
            by_flow = guess / unit / module_size  # the guess is for a module
            self.centre.views.capacity[:] = np.minimum(by_flow, SCENARIO_TUNING.largest_value)
        centre = self.centre.for_kernels()
        latest = before_any_pass(centre, candidates.most_modules)
        self.state = ScenarioState(centre, self.direction.for_kernels(), latest)

    def constants(self) -> tuple[float, Floats]:
        """What `Master` is built from, in the scenario's money unit."""
        return self.flow, self.forced / self.unit

    def run(self, shares: Singles, move: Move) -> Split:
        """One pass, whose answer is a `ScenarioCut`. Ranges of origins may be passed over side by side.

        `shares` is what the hubs chose after the latest pass, by [candidate, modules].
        """
        return take_pass(self.pairs, self.hubs, self.state, shares, move)

    def pack(self, accepted_step: float) -> Arrays:
        """End the shard's work, and give the centre's multipliers above 0 with their directions. Most are 0.

        `accepted_step` is as in `Move`: the step that the next pass would have added to the centre.
        The arrays are stored under these names, of which "named" holds the primary hubs.
        """
        if accepted_step:
            self._step_centre(single(accepted_step))
        self.centre.take_back(self.state.centre)
        self.direction.take_back(self.state.direction)
        kept = self.centre.flat > 0
        places = np.flatnonzero(kept)
        directions = np.clip(self.direction.flat[places], -_LARGEST_HALF, _LARGEST_HALF)
        packed: Arrays = {
            "kept": np.packbits(kept),
            "centre": self.centre.flat[places],
            "direction": directions.astype(np.float16),
            "named": self.primary,
        }
        if self.discount.size:
            between = np.ix_(self.candidate_nodes, self.candidate_nodes)
            packed["discount"] = self.discount
            pairs = self.pairs
            latest = self.state.latest
            # The kernels mark a pair that uses no hub alike, whether it goes non-stop or is unmet.
            is_unmet = (latest.first[between] < 0) & (pairs.unmet[between] <= pairs.outside[between])
            packed["unmet"] = is_unmet & (pairs.demand[between] > 0)
        return packed

    def _unpack(self, packed: Arrays) -> None:
        places = np.flatnonzero(np.unpackbits(packed["kept"]).view(bool))
        self.centre.flat[places] = packed["centre"]
        self.direction.flat[places] = packed["direction"]
        has_new_primary = self.primary != packed["named"]  # [origin]
        self.centre.views.edge[has_new_primary] = 0
        self.direction.views.edge[has_new_primary] = 0

    def _step_centre(self, step: np.float32) -> None:
        """With the scales that the kernels use. Values may fall below 0 here, and `pack` drops those."""
        centre, direction, latest = self.state
        by_pair = self.pairs.step_scale[:, None]
        capacity_scale = single(STEP_SCALES.capacity) / latest.threshold.shape[1]
        centre.link[:] += step * by_pair * direction.link
        centre.entry[:] += step * (single(STEP_SCALES.entry) * by_pair) * direction.entry
        if centre.edge.size:
            centre.edge[:] += step * (single(STEP_SCALES.edge) * by_pair) * direction.edge
        centre.own[:] += step * by_pair * direction.own
        centre.capacity[:] += step * capacity_scale * direction.capacity


def take_pass(pairs: PairData, hubs: HubData, state: ScenarioState, shares: Singles, move: Move) -> Split:
    """As `ScenarioRelaxation.run`."""
    arguments = (pairs, hubs, state, shares.take(hubs.candidate, axis=0), move)
    origins = len(pairs.demand)
    count = max(1, min(math.ceil(state.centre.link.size / SCENARIO_TUNING.part_size), origins))
    ranges = pairwise(origins * piece // count for piece in range(count + 1))

    def join(pieces: list[tuple[float, HubSums]]) -> ScenarioCut:
        paid, sums = pieces[0]
        for more_paid, more_sums in pieces[1:]:
            paid += more_paid
            for total, more in zip(sums, more_sums):
                total += more
        income = np.zeros(shares.shape)
        deducted, terms_size = fill_incomes(*arguments, sums, income)
        return paid - deducted - SCENARIO_TUNING.rounding * (paid + terms_size), income

    return Split([partial(pass_origins, *arguments, *each) for each in ranges], join)


def _discount(
    blocks: Blocks, scenario: int, candidates: Candidates, unit: float, guess: Floats, packed: Arrays
) -> Floats:
    """That of `forced_edges`, in the money unit.

    A pair gets its refund whether or not its hubs are open, which lowers the bound once it takes it. So one
    that chose to be unmet at the end of the last segment loses most of its discount.
    """
    if "discount" in packed:
        discount = packed["discount"] * np.where(packed["unmet"], SCENARIO_TUNING.discount_kept, 1)
    else:
        usual_price = SCENARIO_TUNING.usual_price * unit + 2 * float(np.median(guess) if len(guess) else 0)
        discount = first_discount(blocks, scenario, candidates.nodes, usual_price) / unit
    return discount * np.outer(candidates.may_open, candidates.may_open) if discount.size else discount


def _is_negligible(edges: ForcedEdges, frequency: Floats) -> bool:
    """Whether next to nothing is optional of the edges between the hubs that are mostly open."""
    optional = frequency @ edges.rest @ frequency
    return bool(optional <= SCENARIO_TUNING.negligible_edges * (frequency @ edges.setup @ frequency))


def before_any_pass(centre: Multipliers, most_modules: int) -> PassSolution:
    origins, hubs, destinations = centre.link.shape
    return PassSolution(
        first=np.full((origins, destinations), NONSTOP, single),
        last=np.full((origins, destinations), NONSTOP, single),
        load=np.zeros(hubs),
        entry_payment=np.zeros((origins, hubs)),
        allocated=np.zeros((origins, hubs), dtype=bool),
        ever_entered=centre.entry.max(axis=2, initial=0) > 0,
        joined=np.zeros((hubs, hubs), dtype=bool),
        threshold=np.zeros((hubs, most_modules + 1), single),
    )
