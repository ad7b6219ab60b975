"""A user's program, written against what release 0.2.0 added. It must run unchanged on every later release.

python client.py INSTANCE    # in an empty folder; INSTANCE is the case "plain"
"""

import json
import math
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyomo.environ as pyo

import mshub_dist as mshub


def command(*words):
    done = subprocess.run([sys.executable, "-m", "mshub_dist", *words], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def near(value, expected):
    return math.isclose(value, expected, rel_tol=1e-5)


case = Path(shutil.copytree(Path(__file__).with_name("business-case"), "case"))
study = mshub.read_study(case / "study.toml")
assert study.years_per_stage == 2 and isinstance(study.branches[0], mshub.Branch)
instance = mshub.generate(case / "network.csv", study)
plan = mshub.solve(instance, "plan", gap=1e-7, seed=np.int64(1), workers=1)
today = mshub.evaluate(instance, None, out="today")
assert near(today.cost - plan.cost, 3222.4) and isinstance(today.result, mshub.Result)
assert near(plan.frame("saving", baseline=today)["saving_cash"].sum(), 6800)
assert near(plan.frame("cash_flow")["present_value"].sum(), plan.cost)
assert plan.report("plan.xlsx", baseline="today").exists()

(alternative,) = mshub.explain("plan", workers=1).alternatives
assert isinstance(alternative, mshub.Alternative) and alternative.runner_up == ("Mid",)
assert near(alternative.extra_cost.high, 1289.6) and alternative.hubs_now == {"Mid": 1}
comparison = mshub.compare({"best": plan, "as it is": "today"})
assert isinstance(comparison, mshub.Comparison) and comparison.report("both.html").exists()
assert comparison.as_dict()["runs"][1]["against_first"]["proven"]
assert mshub.value(plan, workers=1).same_decision

extras = {"promises": (mshub.Promise(within=24),), "outages": (mshub.Outage(each="hub", share=0.02),)}
carrier = mshub.generate(case / "network.csv", replace(study, speed=60, unmet_cost=9, budget=9000, **extras))
cautious = mshub.solve(carrier, "cautious", risk_weight=0.5, risk_tail=0.2, workers=1)
assert cautious.cost < cautious.objective < cautious.tail_cost and cautious.costs.unmet > 0
assert mshub.verify("cautious").violations == ()

model = mshub.pyomo_model(instance, formulation="path")
model.rule = pyo.Constraint(model.tree_nodes, rule=lambda model, node: model.is_open[node, "New"] == 0)
pyo.SolverFactory("highs").solve(model)
assert near(mshub.pyomo_result(model).cost, 10991.2) and near(pyo.value(model.objective), 10991.2)
assert round(pyo.value(model.modules["now", "Mid"])) == 1 and "Old" in model.hubs
assert mshub.export(sys.argv[1], "model.lp", formulation="path").exists()

command("evaluate", "plan/instance", "--keep-today", "--gap", "1%", "--out", "today", "--overwrite")
command("report", "plan", "--baseline", "today", "--out", "saving.csv", "--table", "saving")
assert json.loads(command("compare", "plan", "today", "--json"))["runs"][1]["forced"]
assert json.loads(command("explain", "plan", "--json", "--verbose"))["alternatives"][0]["hub"] == "New"
print("done")
