"""A user's program, written against release 0.1.0. It must run unchanged on every later release.

python client.py INSTANCE    # in an empty folder; INSTANCE is the case "plain"
"""

import json
import math
import subprocess
import sys
from pathlib import Path

import mshub_dist as mshub

OPTIMUM = 1421.8281575
case = sys.argv[1]


def command(*words, status=0):
    done = subprocess.run([sys.executable, "-m", "mshub_dist", *words], capture_output=True, text=True)
    assert done.returncode == status, done.stderr
    return done.stdout


instance = mshub.load(case)
assert isinstance(instance, mshub.Instance)
heard = []
result = mshub.solve(instance, "run", gap=0.05, workers=1, time_limit=600, on_progress=heard.append)
assert isinstance(result, mshub.Result) and isinstance(heard[-1], mshub.Progress)
assert result.status == "optimal" and result.lower_bound <= OPTIMUM * (1 + 1e-9)
result = mshub.resume("run", gap=1e-6, workers=1)
assert math.isclose(result.cost, OPTIMUM, rel_tol=2e-6) and result.settings.gap == 1e-6
assert result.plan.modules.shape == (len(instance.tree.names), len(instance.nodes))
verdict = mshub.verify("run")
assert isinstance(verdict, mshub.Verdict) and not verdict.violations
assert math.isclose(verdict.costs.total, mshub.load_run("run").cost)
assert len(mshub.load_run("run").frame("plan")) == (result.plan.modules > 0).sum()
assert result.report("plan.html").exists() and mshub.describe("run").status == "optimal"

heuristic = mshub.solve(
    case, method="sfr3", solver="highs", submodels="decomposed", seed=3, strategy=4, fixed_stages=1,
    lookahead_stages=1, node_keep=0.5, scenario_keep=0.5, relaxed_stages="all", executions=2,
    select="common-sample", bound=True, bound_only=False, memory_limit=4 * 10**9, workers=1, solver_seats=1,
    fix=[{"hub": "A", "decision": "open"}],
)  # fmt: skip
assert heuristic.plan.modules[:, instance.nodes.index("A")].all() and heuristic.cost >= OPTIMUM
try:
    mshub.solve(case, gap=2)
except mshub.InputError as error:
    assert isinstance(error, mshub.MshubError) and len(error.faults) == 1
else:
    raise AssertionError("a gap of 200% was accepted")

evaluation = mshub.evaluate(instance, result, gap=1e-6)
assert isinstance(evaluation, mshub.Evaluation) and math.isclose(evaluation.cost, OPTIMUM, rel_tol=2e-6)
assert mshub.export(instance, "model.lp").exists()

costs = [[0, 1], [1, 0]]
tiny = mshub.from_arrays(
    demand=costs, collection_cost=costs, transfer_cost=costs, distribution_cost=costs, module_capacity=2,
    max_modules=1, max_hubs=1, build_cost=5,
)  # fmt: skip
mshub.save(tiny, "tiny")
worth = mshub.value("tiny", workers=1)
assert isinstance(worth, mshub.Value) and isinstance(worth.stochastic, mshub.Range)
assert math.isclose(worth.stochastic.high, 7)
assert isinstance(mshub.evaluate(tiny, [{"hub": tiny.nodes[0], "modules": 0}]).shortfalls[0], mshub.Shortfall)

started = mshub.init(None, "study.toml", candidates=3, hubs=2, stages=2)
network, study = mshub.read_network(started.network_file), mshub.read_study("study.toml")
assert isinstance(network, mshub.Network) and isinstance(study, mshub.Study)
mshub.write_study(study, "copy.toml")
assert len(mshub.generate(network, "copy.toml").candidates) == 3
assert len(mshub.testbed(network, "i1").nodes) == mshub.testbed_study("i1").nodes == 4

Path("fix.csv").write_text("hub,decision\nA,open\n")
flags = """--method sfr3 --gap 0.02 --solver highs --seed 1 --memory-limit 4GB --strategy 4 --fixed-stages 1
    --lookahead-stages 1 --node-keep 0.5 --scenario-keep 0.5 --relaxed-stages 2 --executions 2 --bound
    --select lowest-cost --submodels decomposed --time-limit 600 --workers 1 --solver-seats 1 --fix fix.csv"""
command("solve", case, "--out", "run", "--overwrite", *flags.split())
command("resume", "run", "--gap", "0.01", "--workers", "1")
command("verify", "run")
command("report", "run", "--out", "costs.csv", "--table", "costs")
assert json.loads(command("inspect", "run", "--json"))["cost"] >= OPTIMUM
assert json.loads(command("evaluate", case, "run", "--json"))["shortfalls"] == []
command("solve", case, "--out", "run", status=2)
print("done")
