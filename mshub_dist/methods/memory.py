"""Estimates the memory that a run takes, before anything large is allocated."""

from dataclasses import dataclass

from mshub_dist.executor.memory import Footprint
from mshub_dist.executor.tasks import Context
from mshub_dist.methods.sampling import Parameters, draw
from mshub_dist.problem.factors import held_bytes
from mshub_dist.problem.instance import Instance
from mshub_dist.problem.packed_routes import count_blocks, keeps_routes_packed
from mshub_dist.problem.settings import Settings
from mshub_dist.problem.submodel import HubLimits, HubState, Submodel
from mshub_dist.solver.blocks import blocks_of
from mshub_dist.solver.sizing import SIZING, search_bytes, shard_bytes, table_entries, tree_bytes
from mshub_dist.solver.submodel_data import SubmodelData


@dataclass(frozen=True)
class FootprintTuning:
    """In bytes."""

    packed_pair: float = 2  # of one block, in the best plan and the next
    unpacked_pair: float = 200  # in the best plan, the known routings and the tables that are written
    block_route: float = 20  # for each pair and two hubs, while one block is routed
    shard_copies: float = 2  # of a shard at work, which is woken or packed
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
    return Footprint(
        process=routing.process,
        coordinator=routing.coordinator + tree_bytes(data),
        task=max(routing.task, FOOTPRINT.shard_copies * shard_bytes(data)),
        tables=search_bytes(data, table_entries(settings.memory_limit)),
        shards=data.scenario_count * shard_bytes(data),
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
    return draw(
        instance,
        Parameters.of_settings(settings, instance.tree.stages),
        root=0,
        before=HubState.after(instance),
        seed=settings.seed,
        execution=1,
        risk=settings.risk,
    )


def _routes_bytes(instance: Instance) -> float:
    pair = FOOTPRINT.packed_pair if keeps_routes_packed(instance) else FOOTPRINT.unpacked_pair
    return count_blocks(instance) * len(instance.nodes) ** 2 * pair


def _model_bytes(instance: Instance, settings: Settings, submodel: Submodel) -> float:
    from mshub_dist.model.build import count_flows, formulation_for

    formulation = formulation_for(instance, settings.risk, settings.formulation)
    flow = FOOTPRINT.paper_flow if formulation == "paper" else FOOTPRINT.path_flow
    return flow * count_flows(instance, submodel, formulation)
