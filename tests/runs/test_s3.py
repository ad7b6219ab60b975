"""Run folders on a moto server at 127.0.0.1."""

import json
import signal
from contextlib import closing

import boto3
import pytest
from moto.server import ThreadedMotoServer

from mshub_dist import api
from mshub_dist.problem.errors import InputError
from mshub_dist.runs.storage import lock as locks
from mshub_dist.runs.storage.store import open_store
from tests.runs import scripted
from tests.runs.scripted import CASE, launch, marked, use, wait_until
from tests.runs.test_resume import BOUND

SECRET = "a-secret-that-must-not-leak"


@pytest.fixture(scope="module")
def bucket():
    server = ThreadedMotoServer("127.0.0.1", port=0, verbose=False)
    server.start()
    with pytest.MonkeyPatch.context() as patch:
        for name in ("AWS_PROFILE", "AWS_ENDPOINT_URL_S3", "AWS_SESSION_TOKEN", "AWS_REGION"):
            patch.delenv(name, raising=False)
        patch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{server.get_host_and_port()[1]}")
        patch.setenv("AWS_DEFAULT_REGION", "us-east-1")
        patch.setenv("AWS_ACCESS_KEY_ID", "a-key")
        patch.setenv("AWS_SECRET_ACCESS_KEY", SECRET)
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        patch.setenv("NO_PROXY", "127.0.0.1")
        patch.setenv("no_proxy", "127.0.0.1")
        yield boto3.resource("s3").create_bucket(Bucket="plans")
    server.stop()


def test_kill_and_resume(bucket, monkeypatch, tmp_path):
    marks, run = tmp_path / "marks", "s3://plans/a run"
    use(monkeypatch, scripted.squares, marks)
    with launch("squares", marks, "solve", run, workers=1) as coordinator:
        try:
            wait_until(
                lambda: (
                    any("-tasks-" in item.key for item in bucket.objects.all())
                    or coordinator.poll() is not None
                )
            )
        finally:
            coordinator.send_signal(signal.SIGKILL)
    result = api.resume(run, workers=1)
    assert (result.stop_reason, result.lower_bound, result.folder) == ("finished", BOUND, run)
    assert marked(marks)["0"] == 1
    assert api.verify(run).violations == ()
    assert not any(SECRET.encode() in item.get()["Body"].read() for item in bucket.objects.all())

    with pytest.raises(InputError, match="already holds a run"):
        api.solve(CASE, run, workers=1)
    assert api.solve(CASE, run, workers=1, overwrite=True).cost == result.cost
    assert marked(marks)["0"] == 2


def test_a_lease_blocks_while_it_is_renewed_and_no_longer(bucket, monkeypatch):
    monkeypatch.setattr(locks, "RENEW_SECONDS", 0.1)
    store = open_store("s3://plans/leases")
    with closing(locks.acquire(store)), pytest.raises(InputError, match="in use by process"):
        locks.acquire(store)

    monkeypatch.setattr(locks, "SILENT_SECONDS", 0.5)
    elsewhere = {locks.LOCK_FILE: json.dumps({"token": "theirs", "host": "elsewhere", "pid": 1}).encode()}
    store.write(elsewhere)
    with closing(locks.acquire(store)) as lease, pytest.raises(locks.LockLost):
        wait_until(lambda: store.write(elsewhere) or lease.check())
    assert b"theirs" in store.read(locks.LOCK_FILE)


@pytest.mark.parametrize(
    ("location", "cause"),
    [
        (f"s3://key:{SECRET}@plans/run", "no credentials"),
        (f"s3://key:with/{SECRET}@plans/run", "no credentials"),
        (f"s3://plans/run?secret_key={SECRET}", "no credentials"),
        (f"ftp://key:{SECRET}@plans/run", "not supported"),
        ("s3://absent/run", "no bucket 'absent'"),
        ("s3://", "needs a bucket"),
    ],
)
def test_a_bad_location_is_refused_without_repeating_a_secret(bucket, location, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        api.solve(CASE, location, workers=1)
    assert SECRET not in str(refusal.value)
