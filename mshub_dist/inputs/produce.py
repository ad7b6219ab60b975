"""From files to files: what `mshub generate` does."""

from dataclasses import replace

from mshub_dist.inputs import testbed as recipes
from mshub_dist.inputs.instances.save import save
from mshub_dist.inputs.networks.network import Network
from mshub_dist.inputs.studies.files import read_study
from mshub_dist.inputs.studies.generation import generate_named, network_for
from mshub_dist.problem.aliases import Location
from mshub_dist.problem.errors import InputError
from mshub_dist.problem.instance import Instance


def produce(
    network: Location,
    out: Location,
    *,
    study: Location | None = None,
    testbed: str | None = None,
    tables: str = "csv",
    overwrite: bool = False,
    flows: str | None = None,
    distances: str | None = None,
    node_table: str | None = None,
    distance_scale: float | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> tuple[Instance, Network]:
    """Generate and save an instance. The reading options win over those in the study."""
    if study is not None and testbed is None:
        stated = read_study(study)
    elif testbed is not None and study is None:
        stated = recipes.testbed_study(testbed)
    else:
        raise InputError("give either --study FILE.toml, which mshub init writes, or --testbed i1..i32")
    stated = replace(
        stated,
        flows=flows or stated.flows,
        distances=distances or stated.distances,
        node_table=node_table or stated.node_table,
        decimal=decimal or stated.decimal,
        encoding=encoding or stated.encoding,
        distance_scale=stated.distance_scale if distance_scale is None else distance_scale,
    )
    read = network_for(stated, network)
    if testbed is None:
        instance = generate_named(read, stated, str(study))
    else:
        instance = recipes.testbed(read, testbed, distance_scale=distance_scale)
    save(instance, out, tables=tables, overwrite=overwrite)
    return instance, read
