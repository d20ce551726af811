import math
import os
import subprocess
import sys

import numba
import numpy as np
import pytest
from scipy.special import erfc

from priorcast.core.simd.lanes import any_of, blocks, where

EDGES = [0.0, 1.0, -1.0, 1e-300, 1e300, 1.7e308, 700.0, -700.0, 800.0, -800.0, np.inf, -np.inf]


@numba.njit(error_model="numpy")
def elementary(x, out):
    for k in blocks(len(x)):
        out[0, k], out[1, k] = math.exp(x[k]), math.expm1(x[k])
        out[2, k], out[-1, k] = math.log(x[k]), math.log1p(x[k])


@numba.njit(error_model="numpy")
def complementary(x, out):
    for k in blocks(len(x)):
        out[k] = math.erfc(x[k])


@numba.njit(error_model="numpy")
def halvings(x, out, count):
    for k in blocks(count):
        left, steps = x[k], 0.0
        while any_of(left > 1):
            left, steps = where(left > 1, left / 2, left), steps + where(left > 1, 1.0, 0.0)
        out[k] = steps


def test_exponentials_and_logarithms_agree_with_numpy():
    rng = np.random.default_rng(0)
    sizes = 10 ** np.concatenate([rng.uniform(-3, 2.8, 20_000), rng.uniform(-300, 300, 5000)])
    x = np.concatenate([sizes, -sizes, 1 + rng.normal(0, 1e-6, 100), EDGES, [np.nan]])
    x = x[~(np.abs(np.abs(x) - 727) < 20)]  # exponentials that are nearly 0, or nearly too large
    elementary(x, out := np.empty((4, len(x))))
    with np.errstate(all="ignore"):
        expected = [np.exp(x), np.expm1(x), np.log(x), np.log1p(x)]
    np.testing.assert_allclose(out, expected, rtol=1e-15)


def test_the_error_function_agrees_with_scipy_far_into_its_tail():
    x = np.append(np.linspace(-6, 26, 5001), [40, np.inf, -np.inf, np.nan])
    complementary(x, out := np.empty(len(x)))
    np.testing.assert_allclose(out, erfc(x), rtol=1e-12)


@pytest.mark.parametrize("count", [None, 1, 7, 8, 9, 16, 21])
def test_each_member_is_worked_out_and_nothing_beyond_them_is_written(count):
    x, out, members = 3.0 ** np.arange(1, 25), np.full(24, -1.0), count or 1
    halvings(x, out, count)
    assert out[:members].tolist() == np.ceil(np.log2(x[:members])).tolist()
    assert (out[members:] == -1).all()


def test_a_processor_without_wide_vectors_gives_the_same():
    plain = os.environ | {"NUMBA_CPU_NAME": "generic"}
    checks = "t.test_exponentials_and_logarithms_agree_with_numpy(); "
    checks += "t.test_each_member_is_worked_out_and_nothing_beyond_them_is_written(11)"
    command = [sys.executable, "-c", f"import test_lanes as t; {checks}"]
    subprocess.run(command, env=plain, cwd=os.path.dirname(__file__), check=True)
