"""Estimates the memory that a run takes, before anything large is allocated."""

from dataclasses import dataclass

from mshub_dist.executor.memory import Footprint
from mshub_dist.executor.tasks import Context
from mshub_dist.methods.sampling import Parameters, draw
from mshub_dist.problem.compact.factors import held_bytes
from mshub_dist.problem.compact.packed_routes import count_blocks, keeps_routes_packed
from mshub_dist.problem.features import format_of
from mshub_dist.problem.fields import FACTORS_FORMAT
from mshub_dist.problem.instance import Instance
from mshub_dist.problem.settings import Settings
from mshub_dist.problem.submodel import HubLimits, HubState, Submodel
from mshub_dist.solver.blocks import blocks_of
from mshub_dist.solver.sizing import SIZING, search_bytes, shard_bytes, table_entries, tree_bytes
from mshub_dist.solver.submodel_data import SubmodelData


@dataclass(frozen=True)
class FootprintTuning:
    """Sizes are in bytes."""

    packed_pair: float = 2  # of one block, in the best plan and the next
    unpacked_pair: float = 200  # in the best plan, the known routings and the tables that are written
    block_route: float = 20  # for each pair and two hubs, while one block is routed
    shard_copies: float = 2  # of a shard at work, which is woken or packed
    # In a format without parts, the coordinator holds all packed multipliers, and copies them to save them.
    packed_share: float = 0.13  # of the shards' bytes
    state_copies: float = 4.5
    most_shards: int = 250  # a larger submodel is solved from no more mean days than these
    most_shards_in_task: int = 50  # likewise for a submodel of SFR3, which needs no bound
    paper_flow: float = 2500  # a variable with its rows, in Pyomo and in the solver
    path_flow: float = 8000


FOOTPRINT = FootprintTuning()


def footprint_of(instance: Instance, settings: Settings) -> Footprint:
    largest = _largest_submodel(instance, settings)
    if not settings.decomposed:
        return Footprint(
            process=SIZING.program_bytes + held_bytes(instance),
            coordinator=_routes_bytes(instance),
            task=_model_bytes(instance, settings, largest),
        )
    routing = routing_footprint(instance)
    data = SubmodelData(Context(instance, HubLimits.free(instance)), largest)
    shards = data.scenario_count * shard_bytes(data)
    packed = FOOTPRINT.packed_share * min(data.scenario_count, FOOTPRINT.most_shards) * shard_bytes(data)
    is_in_parts = format_of(instance) >= FACTORS_FORMAT
    states = 0.0 if is_in_parts else FOOTPRINT.state_copies * packed
    tables = search_bytes(data, table_entries(settings.memory_limit))
    task = max(routing.task, FOOTPRINT.shard_copies * shard_bytes(data))
    if settings.method == "sfr3" and not tables:  # its tasks solve submodels by the relaxation
        task += _shards_in_task(instance, settings) * shard_bytes(data)
    return Footprint(
        process=routing.process,
        coordinator=routing.coordinator + tree_bytes(data) + states,
        task=task,
        tables=tables,
        shards=shards,
    )


def routing_footprint(instance: Instance) -> Footprint:
    """Of routing given hubs in every scenario."""
    blocks = blocks_of(instance)
    return Footprint(
        process=SIZING.program_bytes + held_bytes(instance) + blocks.stacks.most_bytes,
        coordinator=_routes_bytes(instance),
        task=FOOTPRINT.block_route * (blocks.size * blocks.width) ** 2,
    )


def _largest_submodel(instance: Instance, settings: Settings) -> Submodel:
    if settings.method != "sfr3" or settings.bound or settings.bound_only:
        return Submodel.whole(instance, settings.risk)
    return _first_draw(instance, settings, root=0)


def _shards_in_task(instance: Instance, settings: Settings) -> int:
    """A lone submodel at the root is not a task, so the largest is then one of the second stage."""
    is_lone = Parameters.of_settings(settings, instance.tree.stages).executions == 1
    if is_lone and len(instance.tree) == 1:
        return 0
    submodel = _first_draw(instance, settings, root=1 if is_lone else 0)
    return min(sum(len(node.scenarios) for node in submodel.nodes), FOOTPRINT.most_shards_in_task)


def _first_draw(instance: Instance, settings: Settings, root: int) -> Submodel:
    parameters = Parameters.of_settings(settings, instance.tree.stages)
    return draw(instance, parameters, root, HubState.after(instance), settings.seed, 1, settings.risk)


def _routes_bytes(instance: Instance) -> float:
    pair = FOOTPRINT.packed_pair if keeps_routes_packed(instance) else FOOTPRINT.unpacked_pair
    return count_blocks(instance) * len(instance.nodes) ** 2 * pair


def _model_bytes(instance: Instance, settings: Settings, submodel: Submodel) -> float:
    from mshub_dist.model.build import count_flows, formulation_for

    formulation = formulation_for(instance, settings.risk, settings.formulation)
    flow = FOOTPRINT.paper_flow if formulation == "paper" else FOOTPRINT.path_flow
    return flow * count_flows(instance, submodel, formulation)
