"""Running the manual's examples, and comparing what they print with what the page shows.

A page's `sh` and `python` blocks are its examples. A `json`, `csv` or `text` block shows the output
of the example before it. It may leave out an object's fields, and any text in place of `...`.
"""

import io
import json
import re
import shlex
import subprocess
import sys
from contextlib import chdir, redirect_stdout
from pathlib import Path
from typing import NamedTuple

from tests.support.servers import environment

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
TOLERANCE = 0.02  # relative; a figure may also be out by one in the last digit that is shown

# The Python on these pages is part of a reader's own program.
_FRAGMENTS = {"architecture.md", "mcmc.md", "webhooks.md"}
_URL = "http://127.0.0.1:8000"
# An error status fails a block, even inside a pipe or a substitution.
_PRELUDE = f"""set -euo pipefail
curl() {{ command curl -sS --noproxy "*" --fail-with-body "$@"; }}
priorcast() {{ {shlex.quote(sys.executable)} -m priorcast "$@"; }}
"""
_HTTP_ERROR = 22  # curl's exit status
_NUMBER = r"-?\d+(?:\.\d+)?(?:e-?\d+)?"
_PIECE = re.compile(rf"(\d{{4}}-\d\d-\d\d(?:[T ]\d\d:\d\d)?|\s*\.\.\.\s*|\s+|(?<![\w-]){_NUMBER})")


class Example(NamedTuple):
    language: str
    code: str
    shown_as: str | None = None
    shown: str = ""


class Figure(str):
    """A number in a page's JSON, as it was written."""


def blocks(page):
    """Each fenced block's language and text."""
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def examples(page):
    found = []
    for language, text in blocks(page):
        if language == "sh" or (language == "python" and page.name not in _FRAGMENTS):
            found.append(Example(language, text))
        elif language in ("json", "csv", "text"):
            assert found, f"no example gives {text}"
            assert not found[-1].shown, f"no example gives {text}"
            found[-1] = found[-1]._replace(shown_as=language, shown=text)
    return found


def follow(page, server, folder):
    """Run a page's examples in order, from an empty service. Yield each with what it printed."""
    for series in server.client.get("/v1/series").json()["series"]:
        server.client.delete(f"/v1/series/{series['id']}").raise_for_status()
    (folder / "examples").symlink_to(ROOT / "examples")
    names = {}
    for example in examples(page):
        code = example.code.replace(_URL, server.url)
        if example.language == "python":
            with chdir(folder), redirect_stdout(io.StringIO()) as printed:
                exec(code, names)
            yield example, printed.getvalue()
        else:
            command = ["bash", "-c", _PRELUDE + code]
            done = subprocess.run(
                command, cwd=folder, capture_output=True, text=True, env=environment()
            )
            status = _HTTP_ERROR if '"status": 4' in example.shown else 0
            assert done.returncode == status, code + done.stderr + done.stdout[-1000:]
            yield example, done.stdout
    if "client" in names:
        names["client"].close()


def agrees(example, printed):
    """Whether the page shows what the example printed."""
    if example.shown_as == "json":
        shown = json.loads(example.shown, parse_int=Figure, parse_float=Figure)
        return _holds(shown, json.loads(printed))
    return _reads_as(example.shown, printed)


def _holds(shown, real):
    match shown:
        case dict():
            return isinstance(real, dict) and all(
                name in real and _holds(value, real[name]) for name, value in shown.items()
            )
        case list():
            same_length = isinstance(real, list) and len(real) == len(shown)
            return same_length and all(map(_holds, shown, real))
        case Figure():
            return _near(shown, real) if isinstance(real, float) else shown == repr(real)
        case str():
            return isinstance(real, str) and _reads_as(shown, real)
    return shown is real


def _reads_as(shown, real):
    pattern, figures = "", []
    for piece in _PIECE.split(shown.strip()):
        if re.fullmatch(_NUMBER, piece):
            pattern += f"({_NUMBER})"
            figures.append(piece)
        elif piece.strip() == "...":
            pattern += ".*?"
        else:
            pattern += r"\s+" if piece.isspace() else re.escape(piece)
    found = re.fullmatch(pattern, real.strip(), re.DOTALL)
    return bool(found) and all(map(_near, figures, map(float, found.groups())))


def _near(figure, real):
    last_digit = 10.0 ** -len(figure.partition(".")[2])
    return abs(float(figure) - real) <= max(TOLERANCE * abs(real), 1.001 * last_digit)
