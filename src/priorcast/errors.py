"""What can go wrong, in terms that routes, jobs and the command line share."""

from collections.abc import Sequence
from typing import Any, NotRequired

from typing_extensions import TypedDict

Loc = tuple[str | int, ...]


class Remedy(TypedDict):
    """Options with which the same request can be sent again, and a label for a button.

    `option` and `value` are the first of the `options`.
    """

    option: str
    value: str
    options: NotRequired[dict[str, str]]
    label: NotRequired[str]


# By option, or by option and value.
_LABELS = {
    "time_col": "Take the time from {}",
    "time_col=none": "Take the rows as they come",
    "id_col": "Name the series by {}",
    "id_col=none": "Read it as one series",
    "target_col": "Forecast {}",
    "x_cols": "Use {} as regressors",
    "x_cols=none": "Use no regressors",
    "censored_col": "Read stock-outs from {}",
    "censored_col=none": "Read no stock-outs",
    "series_id": "Read only {}",
    "date_order=dmy": "The day comes first",
    "date_order=mdy": "The month comes first",
    "date_order=ymd": "The year comes first",
    "decimal": "Decimals follow a {}",
    "sheet": "Read sheet {}",
    "table": "Read table {}",
    "encoding": "Read the text as {}",
    "timezone": "The times are in {}",
    "freq": "Use steps of {}",
    "freq=D": "A step is a day",
    "freq=W": "A step is a week",
    "freq=MS": "A step is a month",
    "freq=FW-ISO": "ISO weeks, from Monday",
    "freq=FW-US": "Weeks from Sunday, the first with 1 January",
    "freq=FW-L-DEC-SUN": "Weeks from Monday, the first with 1 January",
    "freq=FW-CDC": "Weeks from Sunday, the first with 4 January",
    "freq=FW-F-DEC-SAT": "Weeks from the year's first Sunday",
    "freq=FW-F-DEC-SUN": "Weeks from the year's first Monday",
    "freq=FW-NRF": "Retail weeks, from February",
    "freq=FM-MAR": "Months of a year from April",
    "freq=FM-JUN": "Months of a year from July",
    "freq=FM-SEP": "Months of a year from October",
    "freq=FQ-MAR": "Quarters of a year from April",
    "freq=FQ-JUN": "Quarters of a year from July",
    "freq=FQ-SEP": "Quarters of a year from October",
    "freq=F445-ISO": "4-4-5 weeks, from January",
    "freq=F454-NRF": "4-5-4 weeks, from February",
    "freq=F13-ISO": "13 periods, from January",
    "freq=F13-NRF": "13 periods, from February",
    "duplicates=mean": "Average the rows of a step",
    "duplicates=sum": "Add up the rows of a step",
    "duplicates=last": "Keep the last row of a step",
    "absent=zero": "Count steps with no row as zero",
}


def remedy(label: str, **options: str) -> Remedy:
    """Return a remedy that sets all these options at once."""
    option, value = next(iter(options.items()))
    return {"option": option, "value": value, "options": options, "label": label}


def remedies(option: str, *values: object) -> list[Remedy]:
    """Return a remedy for each of these values of an option."""
    usual = _LABELS.get(option, f"Use {option}={{}}")
    return [
        remedy(_LABELS.get(f"{option}={text}", usual).format(text[:40]), **{option: text})
        for text in map(str, values)
    ]


class Caveat(TypedDict):
    """A warning that travels with a result."""

    code: str
    message: str
    remedies: NotRequired[list[Remedy]]


class Fault(TypedDict):
    loc: list[str | int]
    msg: str


class Failure(TypedDict):
    code: str
    detail: str
    errors: list[Fault]
    remedies: NotRequired[list[Remedy]]


class PriorcastError(Exception):
    """A failure with a stable code, and a detail naming the input, the cause and the remedy.

    `loc` is the path to the input within the request, such as ("y", 3). `remedies` are
    the options that would settle it, any one of which will do.
    """

    def __init__(
        self, code: str, detail: str, loc: Loc = (), remedies: Sequence[Remedy] = ()
    ) -> None:
        super().__init__(code, detail, loc)
        self.code = code
        self.detail = detail
        self.loc = loc
        self.remedies = list(remedies)

    def __str__(self) -> str:
        return self.detail

    def __reduce__(self) -> tuple[Any, ...]:
        # Subclasses take other arguments than they pass on, so a copy skips __init__.
        return type(self).__new__, (type(self), *self.args), vars(self)

    @property
    def errors(self) -> list[tuple[Loc, str]]:
        """Each faulty input, with what is wrong with it."""
        return [(self.loc, self.detail)] if self.loc else []


def as_failure(error: PriorcastError) -> Failure:
    """Return the error as it is sent and stored."""
    failure: Failure = {
        "code": error.code,
        "detail": error.detail,
        "errors": [{"loc": list(loc), "msg": message} for loc, message in error.errors],
    }
    if error.remedies:
        failure["remedies"] = error.remedies
    return failure


class InvalidInput(PriorcastError):
    """The request cannot be served as it stands."""


class Unauthenticated(PriorcastError):
    """The caller showed no valid key."""


class Forbidden(PriorcastError):
    """The caller may not do this."""


class NotFound(PriorcastError):
    """The thing named does not exist."""


class Conflict(PriorcastError):
    """The request contradicts what is stored."""


class Stale(PriorcastError):
    """The caller's copy is out of date: what it names has changed since it was read."""


class TooLarge(PriorcastError):
    """The body is over a size limit."""


class TooSlow(PriorcastError):
    """The caller stalled while sending its request."""


class TooBusy(PriorcastError):
    """A queue is full; the same request may succeed later."""


class Unavailable(PriorcastError):
    """Something that the service needs is down or not yet ready; trying again is safe."""


class StorageFull(PriorcastError):
    """The database has no room to write."""
