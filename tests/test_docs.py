"""The docs' examples run, their links lead somewhere, and they list every setting."""

import re
import subprocess
from pathlib import Path

import numpy as np
import pytest

from priorcast.data.grid import Grid
from priorcast.models.candidates import Candidates, Variance
from priorcast.service.settings import Settings
from tests.support.servers import Server

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# So that an error status fails a block, even inside a pipe or a substitution.
STRICT = 'set -euo pipefail\ncurl() { command curl -sS --noproxy "*" --fail-with-body "$@"; }\n'


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.fixture(scope="module")
def fresh(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("docs")) as server:
        yield server


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "sh")], ids=lambda p: p.name)
def test_a_page_s_requests_work_in_order(fresh, page, tmp_path):
    for series in fresh.client.get("/v1/series").json()["series"]:
        fresh.client.delete(f"/v1/series/{series['id']}").raise_for_status()
    script = STRICT + "".join(blocks(page, "sh")).replace("http://127.0.0.1:8000", fresh.url)
    done = subprocess.run(["bash", "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr + done.stdout[-1000:]


def test_the_example_component_fits():
    namespace = {}
    exec(blocks(ROOT / "docs" / "architecture.md", "python")[0], namespace)
    component = namespace["Fading"](type="fading", keeps=0.5)
    candidates = Candidates([component], Variance(), None, 1.0, Grid(y=8 * 0.5 ** np.arange(9)))
    settled = candidates.settle(candidates.most_likely(lambda share: None))
    assert settled["components"][0]["W_ratio"] > 0
    assert settled["variance"]["S0"] < 0.01


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_to_a_file_and_a_heading(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    assert all(f"docs/{page.name}" in PAGES[0].read_text() for page in PAGES[1:])


def test_every_setting_is_documented_with_its_default():
    text = "".join(page.read_text() for page in PAGES)
    rows = dict(re.findall(r"^\| `PRIORCAST_(\w+)` \|([^|]*)\|", text, re.MULTILINE))
    for name, field in Settings.model_fields.items():
        assert name.upper() in rows
        if type(field.default) in (int, float):
            assert float(rows[name.upper()].replace(",", "")) == field.default, name
