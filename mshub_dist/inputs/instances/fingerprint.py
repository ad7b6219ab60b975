"""A digest that tells whether two instances are the same."""

import hashlib
import json

import numpy as np

from mshub_dist.inputs.instances.columns import instance_columns
from mshub_dist.inputs.instances.header import header_values
from mshub_dist.inputs.tables.table import NumberColumn
from mshub_dist.problem.instance import Instance


def fingerprint(instance: Instance) -> str:
    """Covers every name and number and their order, but not the form of the files that held them."""
    digest = hashlib.sha256(json.dumps(header_values(instance), sort_keys=True).encode())
    for table, columns in instance_columns(instance).items():
        for name, column in columns.items():
            if isinstance(column, NumberColumn):
                data = np.asarray(column.values + 0.0, dtype="<f8").tobytes()
            else:
                data = column.packed.encode()
            digest.update(f"{table}.{name}:{len(data)}:".encode())
            digest.update(data)
    return digest.hexdigest()
