"""The files in cluster/, against their schemas and linters. Nothing here contacts a cluster."""

import json
import re
import shutil
import subprocess
import sysconfig
from importlib import metadata
from pathlib import Path

import jsonschema
import pytest
import yaml

CLUSTER = Path(__file__).parents[2] / "cluster"


def lint(tool, *files):
    program = shutil.which(tool) or shutil.which(tool, path=sysconfig.get_path("scripts"))
    if program is None:
        pytest.skip(f"{tool} is not installed")
    done = subprocess.run([program, *files], capture_output=True, text=True)
    return done.returncode, done.stdout


def test_scripts_pass_shellcheck():
    assert lint("shellcheck", *CLUSTER.glob("*.sh")) == (0, "")


def test_the_dockerfile_passes_hadolint():
    assert lint("hadolint", CLUSTER / "Dockerfile") == (0, "")


def test_the_dockerfile_copies_what_exists():
    copies = re.findall(r"^COPY (.*) \S+$", (CLUSTER / "Dockerfile").read_text(), re.MULTILINE)
    sources = " ".join(copies).split()
    assert "mshub_dist" in sources
    assert [source for source in sources if not (CLUSTER.parent / source).exists()] == []


def test_the_launcher_file_meets_rays_schema():
    schema = json.loads(
        metadata.distribution("ray").locate_file("ray/autoscaler/ray-schema.json").read_text()
    )
    launcher = yaml.safe_load((CLUSTER / "ray-launcher.yaml").read_text())
    jsonschema.validate(launcher, schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(launcher | {"max_wrokers": 1}, schema)


def test_the_rayjobs_pods_meet_the_kubernetes_schema():
    kubernetes = pytest.importorskip("kubernetes_validate")
    cluster = yaml.safe_load((CLUSTER / "rayjob.yaml").read_text())["spec"]["rayClusterSpec"]
    for group in (cluster["headGroupSpec"], *cluster["workerGroupSpecs"]):
        pod = {"apiVersion": "v1", "kind": "Pod", **group["template"]}
        assert kubernetes.validate(pod, "1.33", strict=True)
    with pytest.raises(kubernetes.ValidationError):
        kubernetes.validate(pod | {"spec": pod["spec"] | {"volumez": []}}, "1.33", strict=True)


def test_all_files_name_one_version_of_ray():
    job = yaml.safe_load((CLUSTER / "rayjob.yaml").read_text())["spec"]["rayClusterSpec"]
    image = (CLUSTER / "Dockerfile").read_text()
    assert f"ARG RAY_VERSION={job['rayVersion']}\n" in image and "]==${RAY_VERSION}" in image
    assert re.findall(r"==([\d.]+)", (CLUSTER / "ray-launcher.yaml").read_text()) == [job["rayVersion"]] * 2


@pytest.mark.parametrize("name", ["Dockerfile", "ray-launcher.yaml", "rayjob.yaml", "slurm.sh"])
def test_authentication_is_on(name):
    modes = re.findall(r"(?:RAY_AUTH_MODE=|mode: )(\w+)", (CLUSTER / name).read_text())
    assert set(modes) == {"token"}
