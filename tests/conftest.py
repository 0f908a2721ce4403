import functools
import gc
import os
import pkgutil
import shutil
import sys
import urllib.request

import dask
import pytest
import s3fs
import typer
from distributed import Client, LocalCluster
from hypothesis import settings
from playwright.sync_api import sync_playwright

from nltile.images import retries, vendors
from nltile.images.s3 import S3
from nltile.launch.settings import DASK
from nltile.launch.workers import Launched, ThisProcess
from nltile.models.groups import Groups
from tests.servers import S3Server, WebServer

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


# The libraries make a million lasting objects, and sweeping them would take a tenth of the time.
gc.set_threshold(200_000)
# A process builds its commands once, but the tests run hundreds of them in one.
typer.main.get_command = functools.cache(typer.main.get_command)


def pytest_collection_finish():
    gc.freeze()


def pytest_itemcollected(item):
    if "s3_server" in item.fixturenames:
        item.add_marker("s3")
    if {"browser", "s3_server"} & set(item.fixturenames):
        item.add_marker("lengthy")


@pytest.fixture
def in_tmp(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def in_threads(monkeypatch):
    """A command without --scheduler starts no cluster of its own, which would take seconds."""
    monkeypatch.setattr(Launched, "start", ThisProcess.start)


@pytest.fixture
def without_the_extra(monkeypatch):
    """As if none of the vendors' libraries were installed."""
    for module in list(pkgutil.walk_packages(vendors.__path__, f"{vendors.__name__}.")):
        monkeypatch.setitem(sys.modules, module.name, None)


@pytest.fixture
def broken(monkeypatch):
    def a_faulty_model(*given):
        raise ArithmeticError("no luck")

    monkeypatch.setattr(Groups, "denoise", a_faulty_model)


@pytest.fixture(scope="session")
def client():
    """A real cluster of two processes, on loopback."""
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "memory_limit": "2GB"}
    with dask.config.set(DASK):  # an idle cluster's gauges would slow all later tests
        cluster = LocalCluster(n_workers=2, threads_per_worker=1, **options)
    with cluster, Client(cluster, set_as_default=False) as connected:
        yield connected


@pytest.fixture
def browser():
    """A page in headless Chromium."""
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs Chromium")
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=chromium) as launched:
        yield launched.new_page(viewport={"width": 1100, "height": 700})


@pytest.fixture(scope="session")
def s3_server():
    with S3Server().running() as server:
        yield server


@pytest.fixture
def s3(s3_server, monkeypatch):
    """Every client, in this process or one that it starts, reaches only this server."""
    settings = {
        "ENDPOINT_URL": s3_server.url,
        "ACCESS_KEY_ID": "key-4711",
        "SECRET_ACCESS_KEY": "secret-4711",
        "DEFAULT_REGION": "us-east-1",
        "EC2_METADATA_DISABLED": "true",
        "SHARED_CREDENTIALS_FILE": os.devnull,
        "CONFIG_FILE": os.devnull,
    }
    for name, value in settings.items():
        monkeypatch.setenv(f"AWS_{name}", value)
    S3.clear_instance_cache()
    s3_server.reset()
    urllib.request.urlopen(f"{s3_server.url}/moto-api/reset", data=b"").close()
    return s3_server


@pytest.fixture
def bucket(s3):
    """s3://scans, through a client that is not nltile's."""
    store = s3fs.S3FileSystem(use_listings_cache=False, skip_instance_cache=True)
    store.mkdir("scans")
    return store


@pytest.fixture
def web(tmp_path):
    with WebServer(tmp_path).running() as server:
        yield server


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(retries, "FIRST_WAIT", 1e-4)
