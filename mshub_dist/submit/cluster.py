"""Runs on a Ray cluster through its Jobs API, with no shared file system.

A job is `mshub solve` or `mshub resume` on the head. Code and input go up as a zip archive, and a large
input goes ahead in pieces. The run folder stays on the head, where later jobs can resume it, and comes back
through the logs of short jobs.
"""

import json
import os
import re
import secrets
import tempfile
import time
import urllib.parse
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from mshub_dist.api import Result, load_run
from mshub_dist.executor.resources import Resources
from mshub_dist.problem.errors import InputError, MshubError, StorageError
from mshub_dist.problem.instance import Instance
from mshub_dist.problem.settings import Settings, flags, settings_flags
from mshub_dist.runs.folder.run_folder import RunFolder, check_vacant
from mshub_dist.runs.storage.store import open_store
from mshub_dist.submit import archives
from mshub_dist.submit.head import JOB_ID, LISTING, STARTED
from mshub_dist.submit.job_server import SUBMIT, JobServer, NoAnswer, NotFound
from mshub_dist.submit.jobs import Job, reported_job, stored_job

FORMAT = "1"  # of what a job's metadata says


class Cluster:
    """The job server of a Ray cluster, such as `Cluster("http://127.0.0.1:8265")`."""

    def __init__(self, address: str | None = None) -> None:
        self._server = JobServer(address)
        self._ray_version = self._server.ray_version()

    @property
    def address(self) -> str:
        return self._server.url

    def submit(
        self,
        instance: Instance | str | os.PathLike[str],
        *,
        store: str | None = None,
        fix: str | os.PathLike[str] | None = None,
        time_limit: float | None = None,
        workers: int | None = None,
        solver_seats: int | None = None,
        overwrite: bool = False,
        **settings: Any,
    ) -> Job:
        """Starts a run with the options of `solve`, kept on the head or at the s3:// address `store`."""
        Resources(time.monotonic(), time_limit, workers, None, solver_seats)  # checks them
        words = settings_flags(Settings(**settings))
        words += flags(time_limit=time_limit, workers=workers, solver_seats=solver_seats, overwrite=overwrite)
        if store is not None:
            if "://" not in store:
                raise InputError(f"store is {store!r}; it must be an s3:// address")
            check_vacant(open_store(store), overwrite)
        name, files, fix_name = archives.solve_inputs(instance, fix)
        return self._start("solve", words + flags(fix=fix_name), files, name=name, run=store)

    def resume(
        self,
        source: Job | str | os.PathLike[str],
        *,
        gap: float | None = None,
        time_limit: float | None = None,
        workers: int | None = None,
        solver_seats: int | None = None,
    ) -> Job:
        """Carries on a job, a local run folder or an s3:// run, as a new job."""
        Resources(time.monotonic(), time_limit, workers, None, solver_seats)
        words = flags(gap=gap, time_limit=time_limit, workers=workers, solver_seats=solver_seats)
        if isinstance(source, str) and "://" in source:
            RunFolder.open(open_store(source))
            return self._start("resume", words, {}, name=source, run=source)
        if isinstance(source, Job) or (is_job_id(source) and not os.path.exists(source)):
            job = self._ended_job(source if isinstance(source, Job) else str(source))
            return self._start("resume", words, {}, name=job.name, run=job.run, sent=job.sent_digest)
        with archives.holding_run(Path(source).expanduser()) as files:
            sent = {f"run/{name}": file for name, file in files.items()}
            name = Path(source).resolve().name
            return self._start("resume", words, sent, name=name, run=None, sent=archives.digest(files))

    def jobs(self) -> list[Job]:
        """The jobs sent by mshub, oldest first, with those that Ray has forgotten but whose runs are kept."""
        stored = self._stored()
        reported = self._reported()
        known = {job.id for job in reported}
        return [stored_job(each) for each in stored if each["id"] not in known] + reported

    def status(self, job: Job | str) -> Job:
        try:
            details = self._server.ask("GET", _path(job))
        except NotFound:
            if is_job_id(_id(job)):
                for stored in self._stored():
                    if stored["id"] == _id(job):
                        return stored_job(stored)
            raise self._no_job(job) from None
        if not _is_ours(details):
            raise InputError(f"job {_id(job)} was not sent by this version of mshub")
        return reported_job(details)

    def log(self, job: Job | str) -> list[str]:
        """The whole lines that the job has printed so far, less what only concerns the head."""
        try:
            lines = self._log(_id(job)).split("\n")[:-1]
        except NotFound:  # a restart of the head takes the logs with it
            if not isinstance(job, Job):
                self.status(job)  # refuses an id that never was
            return []
        lines = lines[lines.index(STARTED) + 1 :] if STARTED in lines else []
        return [line for line in lines if "To carry on: mshub resume" not in line]

    def wait(self, job: Job | str, on_line: Callable[[str], None] | None = None) -> Job:
        """Waits for the job to end, passing on each line of its log. Leaving early does not stop it."""
        shown = 0  # lines of the log
        heard = time.monotonic()
        while True:
            try:
                now = self.status(job)  # before the log, so that no last line is missed
                lines = self.log(now) if on_line else []
            except NoAnswer as error:
                if time.monotonic() - heard > SUBMIT.patience_seconds:
                    raise MshubError(f"{error} Job {_id(job)} may still be running.") from None
            else:
                if on_line:
                    for line in lines[shown:]:
                        on_line(line)
                shown = len(lines)
                heard = time.monotonic()
                if now.ended:
                    return now
            time.sleep(SUBMIT.poll_seconds)

    def stop(self, job: Job | str) -> Job:
        """Has the job save its work and end. It can be resumed or fetched afterwards."""
        now = self.status(job)
        if now.ended:
            return now
        self._server.ask("POST", f"{_path(job)}/stop")
        self._await(_id(job), "stop")
        return self.status(job)

    def fetch(self, job: Job | str, out: str | os.PathLike[str] | None, *, overwrite: bool = False) -> Result:
        """Brings an ended job's run folder to `out`. A run on s3:// is read where it is."""
        job = self._ended_job(job)
        if "://" in job.run:
            if out is not None and str(out) != job.run:
                raise InputError(f"the run of job {job.id} is at {job.run}; use it from there")
            return load_run(job.run)
        if out is None or "://" in str(out):
            raise InputError(f"--out must name a local folder for the run of job {job.id}")
        folder = Path(out).expanduser()
        archives.check_destination(folder, overwrite, job.sent_digest, job.run)
        with _scratch_space(), tempfile.TemporaryFile() as archive:
            archives.join_pieces(lambda piece: self._short_job("send", job.run, piece), archive)
            archives.write_run(archive, folder, overwrite, job.sent_digest, job.run)
        return load_run(out)

    def delete(self, job: Job | str) -> None:
        """Removes a run from the head, and the records of all its jobs. A run on s3:// stays."""
        run = self._ended_job(job).run
        self._short_job("delete", run)
        for each in self._reported():
            if each.run == run:
                self._server.ask("DELETE", _path(each))

    def _start(
        self,
        action: str,
        words: list[str],
        files: archives.Files,
        name: str,
        run: str | None,
        sent: str = "",
    ) -> Job:
        """Without a `run`, the job begins one of its own name. `sent` is the digest of a run sent along."""
        job_id = _new_id("mshub")
        run = run or job_id
        instructions = {
            "action": action,
            "run": run,
            "flags": words,
            "record": {"id": job_id, "run": run, "name": name, "sent": sent},
            "requirements": archives.requirements(),
            "ray_version": self._ray_version,
        }
        if not archives.fits_in_one_job(files):
            instructions["pieces_checksum"] = self._send_ahead(job_id, files)
            files = {}
        labels = {"mshub_format": FORMAT, "mshub_name": name, "mshub_run": run, "mshub_sent": sent}
        self._launch(job_id, archives.job_archive(instructions, {**files, **archives.code_files()}), labels)
        # Waiting for the head's checks lets a caller who detaches hear of a cluster that cannot run the job.
        deadline = time.monotonic() + SUBMIT.patience_seconds
        while True:
            job = self.status(job_id)
            if STARTED in self._log(job_id) or time.monotonic() > deadline:
                return job
            if job.ended:
                raise self.failure(job)
            time.sleep(SUBMIT.poll_seconds)

    def failure(self, job: Job | str) -> MshubError:
        """The error that ended a job."""
        details = self._details(job)
        log = self._log(_id(job))
        status = details.get("driver_exit_code")
        if status == 127:
            return InputError(
                "the head has no `python` on its PATH: activate the environment before `ray start`"
            )
        said = re.search(r"^mshub: (.*)", log, re.MULTILINE | re.DOTALL)
        if said:
            kind = InputError if status == InputError.exit_status else MshubError
            return kind(said[1].strip())
        last_lines = "\n".join((details.get("message") or log).strip().split("\n")[-15:])
        return MshubError(f"job {_id(job)} ended with status {details['status']}:\n{last_lines}")

    def _send_ahead(self, job_id: str, files: archives.Files) -> str:
        """Leaves a job's files on the head, with a short job for each piece. Gives their checksum."""
        try:
            with _scratch_space():
                return archives.send_pieces(files, partial(self._short_job, "receive", job_id))
        except BaseException:
            with suppress(MshubError):
                self._short_job("delete", job_id)
            raise

    def _reported(self) -> list[Job]:
        details = sorted(self._server.ask("GET", "/api/jobs/"), key=lambda each: each.get("start_time") or 0)
        return [reported_job(each) for each in details if _is_ours(each)]

    def _stored(self) -> list[dict[str, Any]]:
        found = re.search(rf"^{LISTING}(\[.*\])$", self._short_job("list"), re.MULTILINE)
        if found is None:
            raise MshubError(f"the list of runs from {self.address} was damaged on its way back; ask again")
        return sorted(json.loads(found[1]), key=lambda each: each["started"])

    def _short_job(
        self, action: str, run: str = "", piece: int = 0, files: archives.Files | None = None
    ) -> str:
        """Runs a short job on the head, and gives what it printed."""
        job_id = _new_id(f"mshub-{action}")
        instructions = {"action": action, "run": run, "piece": piece}
        self._launch(job_id, archives.job_archive(instructions, files or {}), {})
        succeeded = self._await(job_id, action) == "SUCCEEDED"
        try:
            if not succeeded:
                raise self.failure(job_id)
            return self._log(job_id)
        finally:
            self._server.ask("DELETE", _path(job_id))

    def _launch(self, job_id: str, inputs: bytes, labels: Mapping[str, str]) -> None:
        environment: dict[str, Any] = {
            "working_dir": self._server.upload(inputs),
            "env_vars": {"RAY_JOB_STOP_WAIT_TIME_S": str(SUBMIT.stop_seconds)},
        }
        entrypoint = f"exec python {archives.HEAD_PROGRAM}"
        request = {"submission_id": job_id, "entrypoint": entrypoint, "runtime_env": environment}
        self._server.ask("POST", "/api/jobs/", request | {"metadata": labels})

    def _await(self, job_id: str, action: str) -> str:
        deadline = time.monotonic() + SUBMIT.patience_seconds
        while (status := self._details(job_id)["status"]) in ("PENDING", "RUNNING"):
            if time.monotonic() > deadline:
                raise MshubError(f"job {job_id} did not {action} within {SUBMIT.patience_seconds:.0f} s")
            time.sleep(SUBMIT.poll_seconds / 2)
        return str(status)

    def _ended_job(self, job: Job | str) -> Job:
        if not (isinstance(job, Job) and job.ended):
            job = self.status(job)
        for other in self._reported():
            if other.run == job.run and not other.ended:
                raise InputError(f"job {other.id} is still working on this run; follow it or stop it first")
        return job

    def _details(self, job: Job | str) -> dict[str, Any]:
        try:
            return dict(self._server.ask("GET", _path(job)))
        except NotFound:
            raise self._no_job(job) from None

    def _no_job(self, job: Job | str) -> InputError:
        return InputError(f"the cluster at {self.address} has no job {_id(job)!r}; --jobs lists those it has")

    def _log(self, job_id: str) -> str:
        return str(self._server.ask("GET", f"{_path(job_id)}/logs")["logs"])


@contextmanager
def _scratch_space() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StorageError(
            f"cannot pack or unpack the files: {error}. They pass through {tempfile.gettempdir()} (TMPDIR)"
        ) from error


def is_job_id(text: object) -> bool:
    return isinstance(text, str) and re.fullmatch(JOB_ID, text) is not None


def _is_ours(details: Mapping[str, Any]) -> bool:
    return bool((details.get("metadata") or {}).get("mshub_format") == FORMAT)


def _new_id(prefix: str) -> str:
    return f"{prefix}-{secrets.token_hex(5)}"


def _id(job: Job | str) -> str:
    return job.id if isinstance(job, Job) else job


def _path(job: Job | str) -> str:
    return "/api/jobs/" + urllib.parse.quote(_id(job) or " ", safe="")
