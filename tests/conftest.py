import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data():
    folder = Path(os.environ.get("TDN_RAY_DATA", "not set"))
    if not folder.is_dir():
        pytest.skip("set TDN_RAY_DATA to a folder of the public datasets")
    return folder


@pytest.fixture(scope="module")
def local_ray():
    """One private Ray for a module's trackers to share."""
    from tdn_ray.engines.ray.runtime import using_ray

    with using_ray(cpus=4):
        yield
