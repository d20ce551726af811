"""The client, and those of its verbs that the library has too."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

from priorcast.client import payloads
from priorcast.client.incidents import IncidentVerbs
from priorcast.client.planning import PlanningVerbs
from priorcast.client.runs import RunVerbs
from priorcast.client.stored import StoredVerbs
from priorcast.data.option_text import Fields
from priorcast.errors import InvalidInput
from priorcast.forecasting.backtest import BACKTEST
from priorcast.forecasting.batch import BATCH
from priorcast.forecasting.fit_report import FIT
from priorcast.forecasting.forecast import FORECAST
from priorcast.forecasting.impact import IMPACT
from priorcast.forecasting.operation import Operation
from priorcast.forecasting.totals.backtest import BATCH_BACKTEST
from priorcast.library.frames import Frame
from priorcast.library.impact import Impact
from priorcast.library.inputs import Data, Input, options_of, read, read_one_or_many
from priorcast.library.results import Result
from priorcast.library.verbs import conclude

_JOB_SECONDS = 10  # of estimated work, from which a job is safer than one long request


class Client(StoredVerbs, IncidentVerbs, PlanningVerbs, RunVerbs):
    """The library's verbs, computed by a running service, which also stores series.

        client = priorcast.Client("http://127.0.0.1:8000")
        client.forecast(frame, h=12)
        client.store(frame); client.observe(new_rows); client.forecast_stored(h=12)

    Data, options, results, errors and warnings are those of `priorcast.forecast`. Long work is
    sent as a job and followed with a bar, unless a call has `progress=False`.

    Args:
        url: The service, with any path prefix. By default PRIORCAST_URL, or the local one.
        key: An API key. By default PRIORCAST_KEY, if that is set.
        patience: For how many seconds to retry a request while the service is busy or down.
        frames: The kind of frame for answers to calls that are given none.
        **options: For `httpx.Client`, such as `verify` or `timeout`.
    """

    def forecast(
        self,
        data: Data,
        h: int | None = None,
        *,
        x_future: Any = None,
        details: bool = False,
        progress: bool | None = None,
        **options: Any,
    ) -> Frame:
        """Forecast each series in the data, as `priorcast.forecast` does."""
        options = options_of({"h": h, **options})
        result = self._one_or_many(FORECAST, BATCH, data, options, progress, x_future)
        return result if details else result.frame

    def backtest(
        self,
        data: Data,
        h: int | None = None,
        *,
        details: bool = False,
        progress: bool | None = None,
        **options: Any,
    ) -> Frame:
        """Forecast each series from rolling origins, as `priorcast.backtest` does."""
        options = options_of({"h": h, **options})
        result = self._one_or_many(BACKTEST, BATCH_BACKTEST, data, options, progress)
        return result if details else result.frame

    def fit(self, data: Data, *, progress: bool | None = None, **options: Any) -> Result:
        """Return the answer of POST /v1/fit for one series. To go on updating it, `store` it."""
        return self._compute("/v1/fit", FIT, read(data, options_of(options), FIT.request), progress)

    def impact(
        self,
        data: Data,
        start: Any,
        until: Any = None,
        *,
        progress: bool | None = None,
        **options: Any,
    ) -> Impact:
        """Measure what an event did to a series, as `priorcast.impact` does."""
        options = options_of({"start": start, "until": until, **options})
        steps = {name: t for name in ("start", "until") if type(t := options.get(name)) is int}
        given = read(data, options | dict.fromkeys(steps, 1), IMPACT.request)
        first = given.style.first_steps.get(given.label, 1)
        counted = {name: t - first + 1 for name, t in steps.items()}
        given = replace(given, request=given.request.model_copy(update=counted))
        return Impact(self._compute("/v1/impact", IMPACT, given, progress), given)

    def _compute(
        self, path: str, operation: Operation[Any], given: Input, progress: bool | None
    ) -> Result:
        long = False
        with suppress(InvalidInput):  # the service, whose limits may differ, has the last word
            long = operation.seconds(given.request) > _JOB_SECONDS
        body = payloads.body_of(given.request)
        answer = self._service.call(
            "POST", path, body, as_job=long or bool(progress), progress=progress
        )
        return conclude(answer, given)

    def _one_or_many(
        self,
        one: Operation[Any],
        many: Operation[Any],
        data: Data,
        options: Fields,
        progress: bool | None,
        x_future: Any = None,
    ) -> Result:
        given = read_one_or_many(data, options, one.request, many.request, x_future)
        if isinstance(given.request, many.request):
            return self._compute(f"/v1/{one.name}/batch", many, given, progress)
        return self._compute(f"/v1/{one.name}", one, given, progress)
