"""The stored form of a series' detector, and the changes to it that no new value brings.

It is a few packed numbers, which the bulk path reads at each step. JSON follows them only while
an excursion or a silence is under way.
"""

import struct

import orjson

from priorcast.core.precedent import Precedent
from priorcast.forecasting.incidents import Detector, Excursion, is_suspect
from priorcast.service.series.alerting import Alerting, seconds_in
from priorcast.service.series.state.series import Series, moment
from priorcast.service.series.state.unit_of_work import UnitOfWork
from priorcast.service.storage import incidents
from priorcast.service.storage.incidents import IncidentChange
from priorcast.service.storage.series import SeriesRow

_PRECEDENT, _HEAD = struct.Struct("<4di"), struct.Struct("<4d3id")


def packed(detector: Detector, *, silent: bool = False) -> bytes:
    precedent, origin, recovered_at, miss, excursion = detector
    head = _HEAD.pack(*precedent, origin, recovered_at, miss)
    if excursion is None and not silent:
        return head
    return head + orjson.dumps({"excursion": excursion and excursion._asdict(), "silent": silent})


_BLANK = packed(Detector())


def detector_of(row: SeriesRow) -> Detector:
    blob = row.detector or _BLANK
    *precedent, origin, recovered_at, miss = _HEAD.unpack_from(blob)
    excursion = orjson.loads(blob[_HEAD.size :] or b"{}").get("excursion")
    return Detector(
        Precedent(*precedent), origin, recovered_at, miss, excursion and Excursion(**excursion)
    )


def is_silent(blob: bytes | None) -> bool:
    return bool(blob and len(blob) > _HEAD.size and orjson.loads(blob[_HEAD.size :])["silent"])


def is_at_rest(row: SeriesRow) -> bool:
    """Return whether neither an excursion nor a silence is under way."""
    return row.detector is None or len(row.detector) == _HEAD.size


def is_stirred(row: SeriesRow, y: float, yhat: float, p_value: float) -> bool:
    """Return whether this value, at the next step, may change a detector that is at rest."""
    precedent = Precedent._make(_PRECEDENT.unpack_from(row.detector or _BLANK))
    return is_suspect(precedent, row.n + 1, y, yhat, p_value)


def with_detector(series: Series, detector: Detector) -> Series:
    return series.with_row(detector=packed(detector, silent=is_silent(series.row.detector)))


def kind_of(excursion: Excursion) -> str:
    return "high" if excursion.side > 0 else "low"


def step_as_shown(series: Series, t: int) -> str | int:
    return series.name_of(t) if series.config.calendar else t


def renumbered(series: Series, by: int) -> Series:
    """Return the series with the detector's steps moved along with its own."""
    precedent, origin, recovered_at, miss, excursion = detector_of(series.row)
    if not origin:
        return series
    if excursion:
        back_at = excursion.back_at and excursion.back_at + by
        excursion = excursion._replace(start=excursion.start + by, back_at=back_at)
    return with_detector(
        series, Detector(precedent, origin + by, recovered_at + by, miss, excursion)
    )


def cut_back(unit: UnitOfWork, series: Series, last: int) -> Series:
    """Forget what the steps after `last` showed. An incident that they began ends as it began."""
    detector = detector_of(series.row)
    if (excursion := detector.excursion) and excursion.start <= last:
        return with_detector(
            series, detector._replace(excursion=excursion._replace(back_at=0, calm=0))
        )
    if excursion and excursion.reported:
        body = {"ended": step_as_shown(series, excursion.start)}
        unit.incidents.append(IncidentChange(series.row.key, "resolved", kind_of(excursion), body))
    return with_detector(
        series, detector._replace(excursion=None) if detector.origin <= last else Detector()
    )


def with_alerting(unit: UnitOfWork, series: Series, alerting: Alerting) -> Series:
    before, key = series.config.alerting, series.row.key
    if alerting == before:
        return series
    series = series.configured(alerting=alerting)
    if alerting.silent_after is None:
        incidents.allow_silence(unit.connection(flush=False), key)
        return heard_from(unit, series)
    if alerting.silent_after != before.silent_after:
        time_silence(unit, series)
    return series


def time_silence(unit: UnitOfWork, series: Series) -> None:
    """Start the clock of a series that has `silent_after`, or stop it while it is silent."""
    if after := series.config.alerting.silent_after:
        since = None if is_silent(series.row.detector) else unit.now
        connection = unit.connection(flush=False)
        incidents.limit_silence(connection, series.row.key, seconds_in(after), since)


def gone_silent(unit: UnitOfWork, series: Series, heard_at: float) -> Series:
    body = {"started": moment(heard_at)}
    unit.incidents.append(IncidentChange(series.row.key, "opened", "silent", body, heard_at))
    series = series.with_row(detector=packed(detector_of(series.row), silent=True))
    time_silence(unit, series)
    return series


def heard_from(unit: UnitOfWork, series: Series) -> Series:
    """End the series' silence, if it is in one."""
    if not is_silent(series.row.detector):
        return series
    body = {"ended": moment(unit.now)}
    unit.incidents.append(IncidentChange(series.row.key, "resolved", "silent", body))
    series = series.with_row(detector=packed(detector_of(series.row)))
    time_silence(unit, series)
    return series
