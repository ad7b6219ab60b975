"""From files to files: what `mshub generate` does."""

from dataclasses import replace

from mshub_dist.inputs import testbed as recipes
from mshub_dist.inputs.instances.save import save
from mshub_dist.inputs.networks.network import Network
from mshub_dist.inputs.networks.reading import Reading
from mshub_dist.inputs.studies.files import read_study
from mshub_dist.inputs.studies.generation import generate_named, network_for
from mshub_dist.problem.aliases import Location
from mshub_dist.problem.compact.factors import is_factored
from mshub_dist.problem.errors import InputError
from mshub_dist.problem.instance import Instance


def produce(
    network: Location,
    out: Location,
    *,
    study: Location | None = None,
    testbed: str | None = None,
    tables: str | None = None,
    overwrite: bool = False,
    distance_scale: float | None = None,
    reading: Reading,
) -> tuple[Instance, Network]:
    """Generate and save an instance. The reading options win over those in the study.

    `tables` asks for plain tables of that kind. Without it, plain tables are CSV and factors are Parquet.
    """
    if study is not None and testbed is None:
        stated = read_study(study)
    elif testbed is not None and study is None:
        stated = recipes.testbed_study(testbed)
    else:
        raise InputError("give either --study FILE.toml, which mshub init writes, or --testbed i1..i32")
    scale = stated.distance_scale if distance_scale is None else distance_scale
    stated = replace(stated, distance_scale=scale, **reading.given())
    read = network_for(stated, network)
    if testbed is None:
        instance = generate_named(read, stated, str(study), plain_tables=tables is not None)
    else:
        instance = recipes.testbed(read, testbed, distance_scale=distance_scale)
    if tables is None:
        tables = "parquet" if is_factored(instance) else "csv"
    save(instance, out, tables=tables, overwrite=overwrite)
    return instance, read
