"""Methods and tasks whose every step a test dictates, in place of the solver's."""

import json
import os
import signal
import subprocess
import sys
import textwrap
import time
from collections import Counter
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import psutil

from mshub_dist.executor.tasks import Task
from mshub_dist.problem.errors import InputError
from mshub_dist.problem.plan import NONSTOP, Plan, Routes

ROOT = Path(__file__).parents[2]
CASES = ROOT / "tests" / "cases"
CASE = CASES / "plain"


def nonstop_plan(instance, idle_modules=0):
    """Everything flies non-stop. An idle hub makes the plan dearer."""
    modules = np.zeros((len(instance.tree), len(instance.nodes)), dtype=np.int64)
    modules[:, instance.candidates[0]] = idle_modules
    routes = {}
    for node in range(len(instance.tree)):
        for position, scenario in enumerate(instance.scenarios_at(node)):
            origin, destination = np.nonzero(scenario.demand)
            none = np.full(len(origin), NONSTOP)
            routes[node, position] = Routes(
                origin, destination, none, none, scenario.demand[origin, destination]
            )
    return Plan(modules, routes)


def report(pool, reporter, idle_modules=0):
    from mshub_dist.verifier.verdict import check_plan

    plan = nonstop_plan(pool.context.instance, idle_modules)
    reporter.plan(plan, check_plan(pool.context.instance, plan).costs.total)


def mark(marks, name):
    with open(marks, "a") as file:
        file.write(f"{name} {os.getpid()}\n")


def marked(marks):
    """How often each task began."""
    return (
        Counter(line.split()[0] for line in Path(marks).read_text().splitlines())
        if Path(marks).exists()
        else Counter()
    )


def square(context, marks, number):
    mark(marks, number)
    time.sleep(float(os.environ.get("SQUARE_SECONDS", 0)))  # no argument, which would change the task's key
    return {"value": np.array([number**2 + (context.shared or 0)])}


def until_clock(context, marks):
    """Like a solver that hands back its incumbent."""
    mark(marks, "waiting")
    while context.clock.remaining():
        time.sleep(0.01)
    return {"value": np.array([1])}


def deaf(context, marks):
    mark(marks, "waiting")
    time.sleep(600)


def look_around(context):
    time.sleep(0.05)
    return {
        "pid": np.array(os.getpid()),
        "parent": np.array(os.getppid()),
        "instance": np.array(id(context.instance)),
        "shared": np.array(np.sum(context.shared if context.shared is not None else 0)),
        "home": np.array(str(Path.home())),
        "threads": np.array(os.environ.get("OPENBLAS_NUM_THREADS", "")),
        "package": np.array(sys.modules["mshub_dist"].__file__),
    }


def held(context, marks, release):
    mark(marks, "waiting")
    wait_until(Path(release).exists)
    return look_around(context)


def raising(context, marks, kind):
    mark(marks, "raising")
    raise {"input": InputError("the licence is too small"), "bug": ZeroDivisionError("no luck")}[kind]


def dying(context, marks, times):
    mark(marks, "dying")
    if marked(marks)["dying"] <= times:
        os.kill(os.getpid(), signal.SIGKILL)
    return {"value": np.array([7])}


def squares(marks, settings, pool, reporter, tighter_gaps=(), width=4):
    """Three maps, each fed by the one before, and one more for each tighter gap. The bound sums them."""
    total = 0
    report(pool, reporter, idle_modules=2)
    for step in range(3 + len(tighter_gaps)):
        tasks = [
            Task(f"square {n}", square, (str(marks), n)) for n in range(step * width, (step + 1) * width)
        ]
        total += sum(int(result["value"][0]) for result in pool.map(tasks, shared=total))
        reporter.bound(total * 1e-6)
    report(pool, reporter)


def then_wait(task, marks, settings, pool, reporter, tighter_gaps=()):
    """A dear plan, two quick tasks, and a better plan if `task` comes back."""
    report(pool, reporter, idle_modules=2)
    pool.map([Task(f"square {n}", square, (str(marks), n)) for n in range(2)])
    pool.map([Task("the long one", task, (str(marks),))])
    report(pool, reporter, idle_modules=1)


METHODS = {
    "squares": squares,
    "until_clock": partial(then_wait, until_clock),
    "deaf": partial(then_wait, deaf),
}


def use(monkeypatch, method, *arguments, **options):
    monkeypatch.setattr("mshub_dist.methods.run.run_method", partial(method, *arguments, **options))


def launch(method, marks, verb, run, **options):
    program = "from tests.runs.scripted import main; main()"
    command = [sys.executable, "-c", program, method, str(marks), verb, str(run), json.dumps(options)]
    slow = os.environ | {"SQUARE_SECONDS": "0.6" if method == "squares" else "0"}
    return subprocess.Popen(
        command, cwd=ROOT, env=slow, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    )


def python(program, *arguments, cwd=ROOT):
    command = [sys.executable, "-c", textwrap.dedent(program), *map(str, arguments)]
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()[-1]


def wait_until(condition, seconds=120):
    give_up = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < give_up, "it never happened"
        time.sleep(0.02)
    return value


def alive(processes):
    living = []
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                living.append(process)
    return living


def main():
    from mshub_dist import api
    from mshub_dist.methods import run as methods

    method, marks, verb, run, options = sys.argv[1:]
    methods.run_method = partial(METHODS[method], marks)
    call = partial(api.solve, CASE) if verb == "solve" else api.resume
    print(call(run, **json.loads(options)).stop_reason)
