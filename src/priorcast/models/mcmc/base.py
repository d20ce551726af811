"""What the sampled model types share: from a family to a bank of draws that can go on learning."""

from abc import abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator
from pydantic import Field

from priorcast.core.arrays import Floats, Ints
from priorcast.core.dlm.bank import Bank
from priorcast.core.mcmc.diagnostics import convergence
from priorcast.core.mcmc.evidence import Integrand
from priorcast.core.mcmc.parametric import ParametricModel
from priorcast.core.mcmc.sampler import ChainLengths, Diverged, sample
from priorcast.core.mcmc.summaries import resample
from priorcast.core.transform import to_data_scale, to_model_scale
from priorcast.data.grid import Grid
from priorcast.errors import Caveat, InvalidInput
from priorcast.limits import check_limit, check_states
from priorcast.models.base import (
    Model,
    ModelSpec,
    PosteriorOptions,
    Progress,
    filter_seconds,
)
from priorcast.models.details import SamplerOutput
from priorcast.models.dlm.components.base import Setting
from priorcast.models.inputs import Inputs
from priorcast.models.mcmc import results
from priorcast.models.reports import Posterior
from priorcast.models.summaries import summarise_roots
from priorcast.schema import Seed, Strict

LEAST_VALUES = 10
_MOST_MEMBERS, _LEAST_MEMBERS = 256, 32
_BANK_CELLS = 4_000_000  # members times the steps or the size of C, whichever is more
_ROOT_DRAWS = 2000


class Sampler(Strict):
    chains: int = Field(8, ge=1, le=64)
    draws: int = Field(600, ge=10, le=10**9, description="Kept from each chain.")
    warmup: int = Field(400, ge=10, le=10**9, description="Sweeps that tune, and are not kept.")
    thin: int | None = Field(
        None, ge=1, le=10**6, description="Sweeps for each draw that is kept; usually 1."
    )
    seed: Seed = 0


@dataclass(frozen=True, kw_only=True)
class Target:
    """A posterior to be sampled."""

    parametric: ParametricModel
    x: Floats  # (T, columns)
    settled: dict[str, Any]  # the spec's fields, with what was left open filled in
    inputs: Inputs = field(default_factory=Inputs)
    served: ParametricModel | None = (
        None  # where the bank that is kept differs from the one sampled
    )


class Sampled(ModelSpec):
    needs_job: ClassVar[bool] = True

    sampler: Sampler = Sampler()

    @property
    def power(self) -> float:
        """Of the Box-Cox transform under which y is modelled."""
        return 1.0

    @property
    def effort(self) -> ChainLengths:
        sampler = self.sampler
        return ChainLengths(
            sampler.chains, sampler.draws, sampler.warmup, sampler.thin or self.usual_thin
        )

    @property
    def usual_thin(self) -> int:
        return 1

    @abstractmethod
    def state_count(self, grid: Grid) -> int:
        """Return the size of the state, or a bound on it."""

    @abstractmethod
    def target(self, setting: Setting) -> Target:
        """Return the posterior, with priors that were left out taken from the series' scale."""

    def least_values(self) -> int:
        return LEAST_VALUES

    def ar_coefficients(self, draws: dict[str, Floats]) -> list[Floats]:
        """Return the draws of each lag's coefficient, where the model is an autoregression."""
        return []

    def draw_from_states(self, bank: Bank, members: Ints, rng: Generator) -> dict[str, Floats]:
        """Draw, for each of `members`, the parameters that the filter goes on learning."""
        return {}

    def seconds(self, grid: Grid) -> float:
        lengths, states = self.effort, self.state_count(grid)
        self._check_size(grid)
        members = lengths.chains * lengths.candidates
        return lengths.sweeps * (3e-4 + filter_seconds(len(grid.y), states, members))

    def learn(self, grid: Grid, progress: Progress) -> Model:
        y, lengths = to_model_scale(grid.y, self.power), self.effort
        observed = np.flatnonzero(~np.isnan(y))
        self._check_size(grid)
        self._check_enough(len(observed))
        setting = Setting(grid, y[observed], has_level=True)
        target, rng = self.target(setting), np.random.default_rng(self.sampler.seed)
        try:
            posterior = sample(target.parametric, y, target.x, lengths, rng, progress)
        except Diverged:
            raise InvalidInput(
                "sampler_diverged",
                "The sampler's numbers grew beyond what can be held. Look for a prior or a "
                "variance far from the size of the data, or for an explosive model.",
                ("model",),
            ) from None

        points = posterior.points.reshape(len(posterior.points), -1)
        members = _spread_out(points.shape[1], len(y), self.state_count(grid))
        bank = (target.served or target.parametric).bank(points[:, members])
        prior = bank.with_system(
            power=np.full(bank.members, self.power), weighted_through=int(observed[-1]) + 1
        )
        checks = []
        for draws in posterior.parameters:
            progress(1.0)
            checks.append(convergence(draws))
        kept = SamplerOutput(
            names=list(target.parametric.names),
            draws=posterior.parameters,
            convergence=np.array(checks),
            members=members.tolist(),
            fitted=np.ascontiguousarray(to_data_scale(posterior.fitted, self.power)),
            state_names=list(posterior.states),
            states=np.array(list(posterior.states.values())),
        )
        warnings: list[Caveat] = setting.warnings + results.convergence_warnings(kept)
        spec = self.model_dump(mode="json", exclude_none=True) | target.settled
        spec["sampler"]["thin"] = lengths.thin
        return Model(
            spec=spec,
            prior=prior,
            inputs=target.inputs,
            warnings=warnings,
            details=kept,
        )

    def posterior(self, model: Model, bank: Bank, options: PosteriorOptions) -> Posterior:
        kept = model.details_as(SamplerOutput)
        draws = dict(zip(kept.names, kept.draws, strict=True))
        if bank.t > bank.system.weighting.weighted_through:
            draws = self._reweighted(kept, bank, np.random.default_rng(options.seed))
        result = results.report(kept, draws, bank, options)
        if lags := self.ar_coefficients(draws):
            phi = np.column_stack([lag.ravel() for lag in lags])
            result["roots"] = summarise_roots(
                phi[:: 1 + (len(phi) - 1) // _ROOT_DRAWS], options.level
            )
        return result

    def integrand(self, model: Model, grid: Grid) -> Integrand | str:
        y = to_model_scale(grid.y, self.power)
        target = self.model_validate(model.spec).target(Setting(grid, y[~np.isnan(y)], True))
        parametric, kept = target.served or target.parametric, model.details_as(SamplerOutput)
        if not np.isfinite(constant := parametric.log_prior_constant()):
            return "The prior of phi is flat, and so improper. Give priors.phi, or set stationary."

        def bank(points: Floats) -> Bank:
            return parametric.bank(points).with_system(power=np.full(points.shape[1], self.power))

        start = parametric.points(kept.draws.reshape(len(kept.names), -1))
        return Integrand(bank, lambda points: parametric.log_prior(points) + constant, start)

    def _reweighted(self, kept: SamplerOutput, bank: Bank, rng: Generator) -> dict[str, Floats]:
        """Return one chain of draws, resampled from the bank's members by their weights."""
        members = resample(bank.weights, kept.draws[0].size, rng)
        values = kept.draws.reshape(len(kept.names), -1)[:, np.take(kept.members, members)]
        draws = dict(zip(kept.names, values, strict=True)) | self.draw_from_states(
            bank, members, rng
        )
        return {name: each[None] for name, each in draws.items()}

    def _check_size(self, grid: Grid) -> None:
        lengths, states = self.effort, self.state_count(grid)
        check_states(states)
        what = "model.sampler's chains * (warmup + draws * thin)"
        check_limit("max_draws", lengths.chains * lengths.sweeps, what, ("model", "sampler"))
        # The filter's record for every candidate, and a histogram for every step.
        cells = len(grid.y) * ((states + 4) * lengths.chains * lengths.candidates + 400)
        remedy = "Send a shorter series, or use a smaller model."
        check_limit("max_fit_cells", cells, "The sampler's working memory in numbers", (), remedy)

    def _check_enough(self, values: int) -> None:
        if values < self.least_values():
            usable = "values" if self.power == 1 else "positive values"
            detail = f"y has {values} {usable}, but this model needs {self.least_values()}. "
            raise InvalidInput("too_few_points", detail + "Send more.", ("y",))


def _spread_out(draws: int, steps: int, states: int) -> Ints:
    """Return the draws that become members: evenly spaced, and fewer where each is costly."""
    affordable = max(_BANK_CELLS // max(steps, states * (states + 1) // 2), _LEAST_MEMBERS)
    count = min(draws, affordable, _MOST_MEMBERS)
    return np.arange(count) * draws // count
