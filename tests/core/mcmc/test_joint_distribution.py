import pytest

from tests.support.geweke import CASES, count_missing_values, forget_jacobian, largest_z

SWEEPS, LIMIT = 3000, 4


@pytest.mark.parametrize("name", CASES)
def test_a_sweep_keeps_the_joint_distribution_of_parameters_and_data(name):
    assert largest_z(CASES[name], SWEEPS) < LIMIT


@pytest.mark.parametrize("name", ["ar1_noise", "trend_ar", "structural"])
def test_a_wrong_conditional_fails_the_same_test(name):
    assert largest_z(CASES[name], SWEEPS // 3, count_missing_values) > LIMIT


def test_a_wrong_metropolis_step_fails_the_same_test():
    assert largest_z(CASES["structural"], SWEEPS // 3, forget_jacobian) > LIMIT
