"""`mshub submit` against a real head with token authentication."""

import json
import os
import re
import shutil
from pathlib import Path

import pytest

from mshub_dist import api
from mshub_dist.problem.errors import InputError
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


@pytest.mark.slow
@pytest.mark.parametrize(("token", "said"), [(None, "needs a token"), ("not-it", "refused the token")])
def test_the_token_is_needed(head, tmp_path, token, said):
    done = mshub("submit", "--jobs", env={"RAY_AUTH_TOKEN": token, "HOME": str(tmp_path)})
    assert (done.returncode, said in done.stderr, "not-it" in done.stderr) == (2, True, False)


@pytest.mark.slow
def test_a_run_stopped_here_is_finished_on_the_cluster(head, tmp_path):
    assert api.solve(CASES / "myopic-trap", "run", gap=1e-6, workers=1, time_limit=1e-6).plan is None
    done = mshub("submit", "--resume", "run")
    assert done.returncode == 0, done.stderr
    assert "best plan" in done.stderr
    assert head.token not in done.stdout + done.stderr
    assert api.verify("run").violations == ()
    assert api.load_run("run").cost == pytest.approx(353)


@pytest.mark.slow
@pytest.mark.skipif(not os.environ.get("MSHUB_SLOW_TESTS"), reason="over a minute; set MSHUB_SLOW_TESTS=1")
def test_a_run_past_the_job_servers_100_mib_goes_up_and_comes_back(head):
    api.solve(CASES / "myopic-trap", "run", workers=1)
    ballast = os.urandom(105 * 2**20)
    Path("run/checkpoints/ballast.parquet").write_bytes(ballast)
    cluster = Cluster()
    job = cluster.wait(cluster.resume("run", workers=1))
    assert cluster.fetch(job, "back").cost == api.load_run("run").cost
    assert Path("back/checkpoints/ballast.parquet").read_bytes() == ballast
    assert not list(head.runs.glob("*.zip"))


@pytest.mark.slow
def test_a_job_is_stopped_at_once_resumed_in_place_and_found_after_a_restart(head, monkeypatch):
    cluster = Cluster()
    first = cluster.submit(CASES / "plain", method="dem", gap=0, workers=1).id
    with pytest.raises(InputError, match="still working"):
        cluster.fetch(first, "run")
    cluster.stop(first)
    assert "stopped" in mshub("submit", "--stop", first, "--out", "run").stdout
    assert json.loads(Path("run/summary.json").read_text())["stop_reason"] == "terminated"

    done = mshub("submit", "--resume", first, "--out", "run", "--time-limit=1e-6", "--workers=1")
    assert done.returncode in (0, 4) and api.load_run("run").stop_reason == "time_limit", done.stderr
    second = re.search(r"Job (\S+) is running", done.stderr)[1]
    api.resume("run", workers=1, time_limit=1e-6)  # now it has work that the head lacks
    assert "--overwrite" in mshub("submit", "--resume", first, "--out", "run").stderr

    with job_head(runs=head.runs) as restarted:
        monkeypatch.setenv("RAY_API_SERVER_ADDRESS", restarted.address)
        monkeypatch.setenv("RAY_AUTH_TOKEN", restarted.token)
        cluster = Cluster()
        found = cluster.status(second)
        assert (found.run, found.name, found.ended, cluster.log(found)) == (first, "plain", True, [])
        cluster.delete(found)
        assert not [path for path in head.runs.rglob("*") if path.stem in (first, second)]
        assert "has no job" in mshub("submit", "--status", first).stderr


@pytest.mark.slow
@each_release("job.json")
def test_a_folder_that_an_earlier_release_left_is_found_without_its_job(head, release):
    killed, finished = "mshub-000000000a", "mshub-000000000b"
    shutil.copytree(release / "killed-run", head.runs / killed)
    shutil.copytree(release / "finished-run", head.runs / finished)
    cluster = Cluster()
    jobs = {job.id: job for job in cluster.jobs()}
    assert [(jobs[name].state, jobs[name].name) for name in (killed, finished)] == [
        ("stopped", "plain"),
        ("finished", "plain"),
    ]
    assert mshub("submit", "--fetch", finished, "--out", "fetched").returncode == 0
    assert cluster.wait(cluster.resume(jobs[killed], workers=1)).state == "finished"
    cluster.delete(jobs[killed])
    assert killed not in str(JobServer(None).ask("GET", "/api/jobs/"))


@pytest.mark.slow
def test_solve_says_that_it_was_given_the_dashboards_port(head):
    with pytest.raises(InputError, match="is a dashboard's"):
        api.solve(CASES / "plain", address=head.address.removeprefix("http://"))


@pytest.mark.slow
@each_release("job.json")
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
