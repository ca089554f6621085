"""Writing the synthetic stream as CSV."""

from typing import BinaryIO

import pyarrow as pa
import pyarrow.compute as pc

from tdn_ray.inputs.synthetic import synthetic_columns
from tdn_ray.model.byte_strings import from_arrow


def write_synthetic(file: BinaryIO, count: int, nodes: int, tenure: int, random_seed: int) -> None:
    file.write(b"source,target,time\n")
    for columns in synthetic_columns(count, nodes, tenure, random_seed):
        source, target, time = (pa.array(column).cast(pa.string()) for column in columns)
        lines = pc.binary_join_element_wise("u", source, ",u", target, ",", time, "\n", "")
        file.write(from_arrow(lines).used_bytes().data)
