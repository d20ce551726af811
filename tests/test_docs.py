"""The manual's examples give what it shows, its links lead somewhere, and it lists everything."""

import re

import numpy as np
import pytest

import priorcast
from priorcast.data.grid import Grid
from priorcast.models.dlm.estimation import Candidates, Variance
from priorcast.service.settings import Settings
from tests.support.manual import PAGES, ROOT, Example, agrees, blocks, examples, follow
from tests.support.servers import Server

DOCS = ROOT / "docs"


def name_of(page):
    return page.relative_to(ROOT).as_posix()


@pytest.fixture(scope="module")
def fresh(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("docs")) as server:
        yield server


@pytest.mark.filterwarnings("ignore::priorcast.PriorcastWarning")
@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=name_of)
def test_a_page_s_examples_run_in_order_and_give_what_it_shows(fresh, page, tmp_path):
    for example, printed in follow(page, fresh, tmp_path):
        if example.shown:
            assert agrees(example, printed), f"Shown:\n{example.shown}\nPrinted:\n{printed}"
    for picture in tmp_path.glob("*.png"):
        assert f"images/{picture.name})" in page.read_text()


@pytest.mark.parametrize(
    ("language", "shown", "printed", "right"),
    [
        ("json", '{"n": 61, "yhat": [464]}', '{"n": 61, "yhat": [466.2], "more": 1}', True),
        ("json", '{"yhat": [464]}', '{"yhat": [480.0]}', False),
        ("json", '{"yhat": [464]}', '{"yhat": [464.0, 470.0]}', False),
        ("json", '{"n": 61}', '{"n": 62}', False),
        ("json", '{"alert": null}', '{"alert": {}}', False),
        ("json", '{"alert": null}', "{}", False),
        ("text", "2025-01-01 0.36 up ...", "2025-01-01   0.3649 up and away", True),
        ("text", "2025-01-01 0.36", "2025-01-02 0.36", False),
        ("text", "2025-01-01 0.36", "2025-01-01 0.39", False),
        ("csv", "yhat,lo-80", "yhat,lo-81", False),
    ],
)
def test_an_output_may_be_rounded_and_shortened_but_not_wrong(language, shown, printed, right):
    assert agrees(Example("sh", "", language, shown), printed) == right


def test_the_example_component_fits():
    namespace = {}
    exec(dict(blocks(DOCS / "architecture.md"))["python"], namespace)
    component = namespace["Fading"](type="fading", keeps=0.5)
    candidates = Candidates([component], Variance(), None, 1.0, Grid(y=8 * 0.5 ** np.arange(9)))
    settled = candidates.settle(candidates.most_likely(lambda share: None))
    assert settled["components"][0]["W_ratio"] > 0
    assert settled["variance"]["S0"] < 0.01


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_to_a_file_and_a_heading(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    assert [page for page in PAGES[1:] if f"({name_of(page)})" not in PAGES[0].read_text()] == []


def test_every_route_is_documented(fresh):
    text = "".join(page.read_text() for page in PAGES)
    paths = fresh.client.get("/openapi.json").json()["paths"]
    assert [path for path in paths if not re.search(rf"{re.escape(path)}(?![\w/])", text)] == []


def test_every_public_name_is_on_the_python_page():
    text = (DOCS / "python.md").read_text()
    assert [name for name in priorcast.__all__ if f"priorcast.{name}" not in text] == []
    methods = [*dir(priorcast.Client), *vars(priorcast.FittedModel), *vars(priorcast.Result)]
    assert [name for name in methods if name[0] != "_" and f"`{name}" not in text] == []
    assert [name for name in priorcast.specs.__all__ if f"`{name}`" not in text] == []


def test_every_setting_is_documented_with_its_default():
    text = "".join(page.read_text() for page in PAGES)
    rows = dict(re.findall(r"^\| `PRIORCAST_(\w+)` \|([^|]*)\|", text, re.MULTILINE))
    for name, field in Settings.model_fields.items():
        assert name.upper() in rows
        if type(field.default) in (int, float):
            assert float(rows[name.upper()].replace(",", "")) == field.default, name
