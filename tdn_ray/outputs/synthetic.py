"""Writing the synthetic stream as CSV."""

from typing import BinaryIO

from tdn_ray.inputs.synthetic import synthetic_columns
from tdn_ray.outputs.records import as_text, joined_lines


def write_synthetic(file: BinaryIO, count: int, nodes: int, tenure: int, seed: int) -> None:
    file.write(b"source,target,time\n")
    for columns in synthetic_columns(count, nodes, tenure, seed):
        source, target, time = map(as_text, columns)
        file.write(joined_lines(["u", source, ",u", target, ",", time, "\n"]))
