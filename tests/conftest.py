import logging
import os
import shutil
import signal
from pathlib import Path

import pytest
from support.command import tdn_ray
from support.kafka import cluster, mock_cluster  # noqa: F401 (they are fixtures)


def pytest_configure():
    # Ray lowers its workers' priority, and the tests that run beside them would starve them.
    os.environ["RAY_worker_niceness"] = "0"  # noqa: SIM112
    # Children inherit signals that `nohup` or `&` had us ignore, and tests could not stop them.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGHUP, signal.SIG_DFL)


def pytest_make_parametrize_id(val, argname):
    """An archive's bytes hold the time, and every process must give a test the same name."""
    return argname if isinstance(val, bytes) else None


@pytest.fixture(scope="session")
def data():
    folder = Path(os.environ.get("TDN_RAY_DATA", "not set"))
    if not folder.is_dir():
        pytest.skip("set TDN_RAY_DATA to a folder of the public datasets")
    return folder


@pytest.fixture(scope="module")
def local_ray():
    """One private Ray for a module's trackers to share."""
    from tdn_ray.engines.ray.runtime.connection import using_ray

    with using_ray(cpus=4):
        yield


@pytest.fixture
def no_actor_fails(caplog):
    """Recovery would hide a fault in an actor."""
    yield
    assert not [each for each in caplog.get_records("call") if "Recovering" in each.message]


@pytest.fixture
def no_logging():
    """For tests of interrupts. One that lands inside `logging` can leave a handler locked."""
    logging.disable()
    yield
    logging.disable(logging.NOTSET)


@pytest.fixture(scope="session")
def rows():
    """The lines of a generated stream, header first."""
    return tdn_ray("generate", "-n", 3000, "--nodes", 300, "--tenure", 900).stdout.splitlines(True)


@pytest.fixture
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def folder(tmp_path, rows, monkeypatch):
    """The working folder, with those rows in `in.csv`."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in.csv").write_text("".join(rows))
    return tmp_path


@pytest.fixture
def browser():
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (chromium and driver):
        pytest.skip("needs chromium and chromedriver on the PATH")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    quiet = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    for flag in f"{quiet} disable-component-update disable-sync window-size=1200,1000".split():
        options.add_argument(f"--{flag}")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    if os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chrome:
        yield chrome
