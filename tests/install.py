"""The installed package, outside the checkout. It downloads and compiles, so it is run apart."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.jobs import finish
from tests.support.models import monthly
from tests.support.servers import Server
from tests.support.stored import Stored

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """With an environment that has only what a user would install."""
    folder = tmp_path_factory.mktemp("install")
    subprocess.run([sys.executable, "-m", "venv", folder / "venv"], check=True)
    pip(folder, "install", "--no-deps", "-r", ROOT / "requirements" / "run.txt")
    pip(folder, "wheel", "--no-deps", "--wheel-dir", folder, ROOT)
    return folder


def pip(folder, *args):
    subprocess.run([folder / "venv" / "bin" / "pip", "--quiet", *args], check=True, cwd=folder)


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_forecasts_stored_series_jobs_and_pages_work(folder, source, monkeypatch):
    target = next(folder.glob("*.whl")) if source == "wheel" else f"git+{ROOT.as_uri()}"
    pip(folder, "install", "--no-deps", "--force-reinstall", target)
    pip(folder, "check")
    monkeypatch.chdir(folder)
    server = Server(folder / source, cache_dir=folder / "kernels")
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
    assert list((folder / "kernels").rglob("*.nbi"))
    assert not list((folder / "venv").rglob("priorcast/**/*.nbi")), "it wrote into its own folder"
