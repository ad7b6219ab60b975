"""`mshub submit` against a real head with token authentication."""

import json
import shutil
import time
from pathlib import Path

import pytest

from mshub_dist import api
from mshub_dist.submit.cluster import Cluster
from mshub_dist.submit.job_server import JobServer
from tests.command import mshub
from tests.released.test_promises import each_release
from tests.submit.job_head import job_head

CASES = Path(__file__).parents[1] / "cases"


@pytest.fixture(scope="module")
def started_head():
    with job_head() as head:
        yield head


@pytest.fixture
def head(started_head, monkeypatch, tmp_path):
    monkeypatch.setenv("RAY_API_SERVER_ADDRESS", started_head.address)
    monkeypatch.setenv("RAY_AUTH_TOKEN", started_head.token)
    monkeypatch.delenv("RAY_AUTH_TOKEN_PATH", raising=False)
    monkeypatch.chdir(tmp_path)
    return started_head


@pytest.mark.parametrize(("token", "said"), [(None, "needs a token"), ("not-it", "refused the token")])
def test_the_token_is_needed(head, tmp_path, token, said):
    done = mshub("submit", "--jobs", env={"RAY_AUTH_TOKEN": token, "HOME": str(tmp_path)})
    assert (done.returncode, said in done.stderr, "not-it" in done.stderr) == (2, True, False)


def test_a_run_stopped_here_is_finished_on_the_cluster(head, tmp_path):
    assert api.solve(CASES / "myopic-trap", "run", gap=1e-6, workers=1, time_limit=1e-6).plan is None
    done = mshub("submit", "--resume", "run")
    assert done.returncode == 0, done.stderr
    assert "incumbent" in done.stderr
    assert head.token not in done.stdout + done.stderr
    assert api.verify("run").violations == ()
    assert api.load_run("run").cost == pytest.approx(353)


def test_a_job_is_stopped_fetched_resumed_here_and_deleted(head, tmp_path):
    slow = [CASES / "plain", "--method=dem", "--gap=0", "--workers=1"]
    job = mshub("submit", *slow, "--detach").stdout.strip()
    cluster = Cluster()
    while not (head.runs / job / "run.json").exists() and not cluster.status(job).ended:
        time.sleep(0.05)
    assert "still working" in mshub("submit", "--fetch", job, "--out", "run").stderr
    assert "stopped" in mshub("submit", "--stop", job, "--out", "run").stdout
    assert json.loads(Path("run/summary.json").read_text())["stop_reason"] == "terminated"
    assert api.resume("run", workers=1, time_limit=0.01).stop_reason == "time_limit"

    cluster.delete(job)
    assert not (head.runs / job).exists()
    assert "has no job" in mshub("submit", "--status", job).stderr


@each_release
def test_a_job_of_an_earlier_release_is_fetched_and_resumed(head, release):
    """What that release leaves on a head is a run folder, and a job with its labels."""
    request = json.loads((release / "job.json").read_text())
    job = request["submission_id"]
    shutil.copytree(release / "killed-run", head.runs / job)
    JobServer(None).ask("POST", "/api/jobs/", request | {"entrypoint": "exit 143"})
    cluster = Cluster()
    assert cluster.wait(job).state == "stopped"
    assert cluster.fetch(job, "fetched").cost == api.load_run(release / "killed-run").cost
    resumed = cluster.wait(cluster.resume(job, workers=1))
    assert cluster.fetch(resumed, "resumed").status == "optimal"
