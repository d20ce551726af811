"""The long form of the samplers' joint-distribution test, and proof that it can fail."""

from benchmarks.report import show
from tests.support.geweke import CASES, count_missing_values, forget_jacobian, largest_z

SWEEPS = 30_000
# The Gibbs step undoes much of a wrong prior in the Metropolis step, so that takes longer to see.
FAULTS = (("conditional", count_missing_values, 6000), ("prior", forget_jacobian, 15_000))


def main() -> None:
    for name, case in CASES.items():
        show(f"Geweke, {name}: worst score", largest_z(case, SWEEPS, seed=1), "z", at_most=4)
        for fault, spoil, sweeps in FAULTS:
            z = largest_z(case, sweeps, spoil, seed=1)
            show(f"  with a wrong {fault}", z, "z", at_least=4)
