"""The installed package, outside the checkout. It downloads, so it is run apart."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from priorcast.kernel_cache import DiskCache
from tests.support.jobs import finish
from tests.support.models import monthly
from tests.support.servers import Server, priorcast
from tests.support.stored import Stored

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """With an environment that has only what a user would install."""
    folder = tmp_path_factory.mktemp("install")
    subprocess.run([sys.executable, "-m", "venv", folder / "venv"], check=True)
    pip(folder, "install", "--no-deps", "--no-compile", "-r", ROOT / "requirements" / "run.txt")
    pip(folder, "wheel", "--no-deps", "--wheel-dir", folder, ROOT)
    return folder


@pytest.fixture
def uncompiled(tmp_path):
    """The one folder that is missing from a copy of the checkout's cache of kernels.

    Folders are named after their source, so the installed package finds the others only if it is
    the same code. It shows on this small one that it can compile, and where it writes.
    """
    priorcast("compile").check_returncode()
    small = DiskCache().folder_for("priorcast.core.mcmc.bands")
    shutil.copytree(small.parent, tmp_path / "kernels", ignore=lambda *_: [small.name])
    return tmp_path / "kernels" / small.name


def pip(folder, *args):
    subprocess.run([folder / "venv" / "bin" / "pip", "--quiet", *args], check=True, cwd=folder)


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_forecasts_stored_series_jobs_and_pages_work(folder, uncompiled, source, monkeypatch):
    target = next(folder.glob("*.whl")) if source == "wheel" else f"git+{ROOT.as_uri()}"
    pip(folder, "install", "--no-deps", "--force-reinstall", target)
    pip(folder, "check")
    monkeypatch.chdir(folder)
    server = Server(folder / source, cache_dir=uncompiled.parent)
    server.command = ("env", "-u", "PYTHONPATH", folder / "venv" / "bin" / "priorcast")
    with server:
        client, body = server.client, {"y": monthly(), "freq": "MS"}
        assert client.post("/v1/forecast", json=body).json()["forecast"]["yhat"][0] > 115
        assert Stored(client).put(**body).observe(y=122)["n"] == 73
        job = client.post("/v1/fit", json={**body, "model": {"type": "ar1_noise"}})
        assert 0.5 < finish(client, job)["posterior"]["beta"]["mean"] < 1.1
        for page in ("/", "/docs"):
            assets = re.findall(r'(?:src|href)="/?([\w/.-]+\.(?:js|css))', client.get(page).text)
            assert assets
            assert all(client.get(f"/{asset}").status_code == 200 for asset in assets)
    assert list(uncompiled.glob("*.nbi"))
    assert not list((folder / "venv").rglob("priorcast/**/*.nbi")), "it wrote into its own folder"
