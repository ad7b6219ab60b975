"""Runs the method that the settings name."""

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from importlib import import_module

import numpy as np

from mshub_dist.backends.choice import check_direct_solver, licence_is_busy
from mshub_dist.executor.placement import Needs
from mshub_dist.executor.seats import LicenceBusy
from mshub_dist.executor.tasks import Clock, Context, Pool, Stopped, needs_licence
from mshub_dist.methods.infeasibility import explain_infeasibility
from mshub_dist.methods.memory import footprint_of
from mshub_dist.methods.sampling import Parameters
from mshub_dist.methods.sfr3 import Sfr3
from mshub_dist.methods.stand_ins import stand_in_notes
from mshub_dist.methods.submodels import Reporter, Submodels
from mshub_dist.methods.tuning import METHODS
from mshub_dist.methods.whole import bound_by_relaxation, solve_whole
from mshub_dist.methods.zero_probability import ZeroProbabilityBranches
from mshub_dist.problem.aliases import Arrays
from mshub_dist.problem.compact.packed_routes import count_blocks
from mshub_dist.problem.errors import Infeasible, NoPlan
from mshub_dist.problem.instance import Instance
from mshub_dist.problem.result import FIRST_PLAN
from mshub_dist.problem.settings import Settings
from mshub_dist.problem.submodel import HubLimits, Submodel, SubmodelSolution
from mshub_dist.solver.blocks import NO_HUB, blocks_of
from mshub_dist.solver.pricing.price import PricingRows, price_blocks
from mshub_dist.solver.routing.block_solver import try_licence
from mshub_dist.solver.search import Aim
from mshub_dist.solver.sizing import has_many_days, screen_work
from mshub_dist.solver.submodel_data import SubmodelData

WHOLE_TREE_SEARCHES = ("auto", "exact")


def run_method(
    settings: Settings, pool: Pool, reporter: Reporter, tighter_gaps: Sequence[float] = ()
) -> None:
    """Solve to `settings.gap`, then to each of `tighter_gaps`. Results go to `reporter`."""
    instance = pool.context.instance
    for note in stand_in_notes(instance):
        reporter.note(note)
    if reason := explain_infeasibility(instance, pool.context.limits):
        raise Infeasible(reason)
    if settings.method in WHOLE_TREE_SEARCHES:
        reporter.progress(FIRST_PLAN, 0)
    submodels = Submodels(settings, pool, reporter)
    if not instance.tree.probability.all():
        submodels.reporter = ZeroProbabilityBranches(reporter, submodels)
    start = _quick_plan(submodels) if settings.method == "auto" else None
    for gap in (settings.gap, *tighter_gaps):
        if settings.method == "sfr3":
            _run_sfr3(submodels, replace(settings, gap=gap))
        else:
            solve_whole(submodels, gap, start)


def _run_sfr3(submodels: Submodels, settings: Settings) -> None:
    if not settings.bound_only:
        Sfr3(submodels, settings, Parameters.of_settings(settings, submodels.instance.tree.stages)).run()
    if settings.bound or settings.bound_only:
        bound_by_relaxation(submodels, settings.gap)


def _quick_plan(submodels: Submodels) -> SubmodelSolution | None:
    """The quick SFR3 pass of `auto`. On a deep tree, it has a plan before the whole tree's search does."""
    if has_many_days(submodels.instance) or not submodels.search(submodels.whole_tree).can_enumerate:
        return None  # from mean days or past enumeration, that search is the quicker of the two
    instance = submodels.instance
    tree = instance.tree
    _, nodes = np.unique(blocks_of(instance).first_scenario, return_index=True)  # one for each scenario set
    counts = [len(instance.scenarios_at(node)) for node in nodes]
    by_stage = np.bincount(tree.stage[nodes], counts, tree.stages + 1)[1:]
    fixed_stages = max(1, int((np.cumsum(by_stage) <= METHODS.quick_scenarios).sum()))
    parameters = Parameters(fixed_stages=fixed_stages, lookahead_stages=1, relaxed_stages=tree.stages)
    try:
        return Sfr3(submodels, submodels.settings, parameters, Aim.FIRST_PLAN).run()
    except NoPlan:  # the exact method may still find one
        return None


def check_method(instance: Instance, settings: Settings) -> None:
    """Refuse, with an InputError, a run that cannot work."""
    if settings.decomposed:
        check_direct_solver(settings.solver)
    if licence_is_busy(settings.solver):
        return  # the tasks wait for it, under the run's clock
    if not settings.decomposed:
        from mshub_dist.model.milp import check_solver

        whole = instance if settings.method == "dem" else None
        check_solver(settings.solver, whole, settings.risk, settings.formulation)
    elif settings.solver == "gurobi":
        with suppress(LicenceBusy, Stopped):
            try_licence(Context(instance, HubLimits.free(instance), "gurobi", Clock(time.monotonic() + 1)))


def needs_of(instance: Instance, settings: Settings) -> Needs:
    """What the executor must know to place the run."""
    needs = Needs(
        is_long=repays_workers(instance, settings),
        threads_suffice=settings.method in WHOLE_TREE_SEARCHES,
        licensed=needs_licence(settings.solver),
        memory_limit=settings.memory_limit,
        footprint=footprint_of(instance, settings),
    )
    # Preparing and checking a day holds the GIL about half of the time.
    if count_blocks(instance) * len(instance.nodes) ** 2 >= METHODS.long_routing_pairs:
        return replace(needs, useful_threads=1)
    return needs


def repays_workers(instance: Instance, settings: Settings) -> bool:
    """Whether the run is likely to last long enough to start Ray for."""
    if settings.method == "dem":
        return False
    if settings.submodels == "milp":
        return len(instance.tree) * len(instance.nodes) ** 3 > METHODS.long_milp_size
    work = screen_work(SubmodelData(Context(instance, HubLimits.free(instance)), Submodel.whole(instance)))
    if settings.method == "sfr3":
        parameters = Parameters.of_settings(settings, instance.tree.stages)
        if parameters.samples_tree_nodes:  # each draw is a search of its own, with its fixed costs
            work *= 10 * parameters.executions
    tightness = max(1, 0.01 / max(settings.gap, 0.001))  # gaps below 1% take up to ten times as long
    return work * tightness > METHODS.long_screen_work


def warm_up(context: Context) -> Arrays:
    """Load the solver and the kernel, so that a new worker is quick from its first task."""
    if context.solver == "highs":
        import_module("mshub_dist.backends.highs")
    no_hubs = PricingRows(np.zeros(1, np.int64), np.full((1, 1), NO_HUB), *np.zeros((3, 1, 1)))
    price_blocks(context, no_hubs, steps=1)
    return {}
