"""What the kernels take from numba's internals, and what happens when a release moves them."""

import subprocess
import sys
import tomllib

import numba
import pytest
from packaging.requirements import Requirement

from tests.support.servers import SOURCE, environment

PROGRAM = """
from collections import namedtuple
import numba, numpy as np
from numba.core import codegen, compiler

numba.njit(lambda: 0)()  # so that numba has imported its own parts before they are moved
{change}
from priorcast.core.addresses import address_of, caller, viewer
from priorcast.core.jit import inner, outlined

Record = namedtuple("Record", "values")
view, call = viewer(lambda: Record(np.zeros(1))), caller(lambda: (np.zeros(1),))

@inner
def square(x):
    return x * x

@outlined
def add_square(values):
    values[1] += square(values[0])

@numba.njit
def step(values):
    add_square(values)

@numba.njit
def run(address, words, places):
    call(address, (view(words, places).values,))

words = np.array([1.0, 3.0, 5.0])
run(address_of(step, (words,)), words, np.array([[1, 2, 0, 0]]))
print(*words, type(square.overloads[square.signatures[0]].library).__name__)
"""


@pytest.mark.parametrize(
    ("change", "shortened"),
    [
        ("", True),
        ("del codegen.JITCodeLibrary", False),
        ("del compiler.Compiler", False),
        ("codegen.JITCodeLibrary = type('WithOtherMethods', (), {})", False),
        (
            "class Other(codegen.JITCodeLibrary):\n    def __init__(self, a, b, c): ...\n"
            "codegen.JITCodeLibrary = Other",
            False,
        ),
    ],
    ids=["as it is", "no library", "no compiler", "other methods", "other arguments"],
)
def test_kernels_compile_the_short_way_or_else_the_usual_one(change, shortened):
    command = [sys.executable, "-c", PROGRAM.format(change=change)]
    done = subprocess.run(command, env=environment(), capture_output=True, text=True, timeout=300)
    library = "LinkedLibrary" if shortened else "JITCodeLibrary"
    assert done.stdout.split() == ["1.0", "3.0", "14.0", library], done.stderr


def test_an_install_takes_no_later_release_of_numba_than_the_tested_one():
    project = tomllib.loads((SOURCE.parent / "pyproject.toml").read_text())["project"]
    (allowed,) = (
        r.specifier for r in map(Requirement, project["dependencies"]) if r.name == "numba"
    )
    major, minor = numba.version_info.short
    assert numba.__version__ in allowed
    assert f"{major}.{minor + 1}.0" not in allowed
