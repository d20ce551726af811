"""Changing a series' tags, id, regressors, length or alerting, and nothing else about it."""

from collections.abc import Mapping

import numpy as np
from sqlalchemy import Connection

from priorcast.data.categories import sources_of
from priorcast.data.series import Values, as_floats
from priorcast.errors import Conflict, InvalidInput
from priorcast.limits import check_limit
from priorcast.service.jobs.kinds import as_payload
from priorcast.service.series.edits.cuts import cut_start
from priorcast.service.series.edits.deletions import give_up_ids
from priorcast.service.series.edits.rewrites import Rewrite, rewrite
from priorcast.service.series.fits.freshness import describe
from priorcast.service.series.fits.learning import validate_spec
from priorcast.service.series.groups.membership import Regrouping, kinship_for
from priorcast.service.series.schemas import PatchRequest
from priorcast.service.series.state.conditions import Conditions, Written, write_once
from priorcast.service.series.state.description import detail_of, pending_job
from priorcast.service.series.state.detector import with_alerting
from priorcast.service.series.state.plan import plan_of, with_plan
from priorcast.service.series.state.replay import check_run, read_replay, stage
from priorcast.service.series.state.series import Series, grid_of, interventions_of, read_modelling
from priorcast.service.series.state.trimming import opening_model, trim
from priorcast.service.series.state.unit_of_work import UnitOfWork
from priorcast.service.series.state.window import released
from priorcast.service.series.updates.categories import patched_columns
from priorcast.service.storage import edited_record, former_ids, outbox, record
from priorcast.service.storage import series as series_rows


def patch(series_id: str, request: PatchRequest, conditions: Conditions) -> Written:
    new_id = request.id or series_id

    def change(unit: UnitOfWork, series: Series) -> tuple[object, Series]:
        before, connection = series, unit.connection()
        if request.x:
            series = _with_regressors(
                unit, trim(unit, series, series.first), patched_columns(series, request.x)
            )
            series = _without_stale_plan(connection, series, before.config.regressors)
        if "keep_steps" in request.model_fields_set:
            series = keeping(unit, series, request.keep_steps)
        if "alerting" in request.model_fields_set:
            series = with_alerting(unit, series, request.alerting)
        key = series.row.key
        labels = series_rows.tags_of(connection, [key])[key]
        tags = labels if request.tags is None else request.tags
        retagged, regrouping = set(tags) != set(labels), Regrouping(unit)
        if series.row != before.row or retagged or new_id != series_id:
            regrouping.changing([series.row])
            regrouping.arriving(new_id, tags)
            if retagged:
                series = _retagged(unit, series, tags, regrouping)
            unit.put(series := series.changed(unit.now))
        if new_id != series_id:
            series = _renamed(unit, series, new_id)
        regrouping.save()
        return detail_of(unit.connection(), series), series

    written = write_once(series_id, conditions, "patch", as_payload(request), change, new_id=new_id)
    if request.x and not written.repeated:
        detail = describe(new_id)  # which first finishes any learning that is quick
        return Written(detail, detail["version"])
    return written


def _retagged(unit: UnitOfWork, series: Series, tags: list[str], regrouping: Regrouping) -> Series:
    """A series that is left with no group is due at once, and one with another waits for that."""
    connection, row = unit.connection(), series.row
    series_rows.set_tags(connection, row.key, tags)
    kinship = kinship_for(
        read_modelling(series_rows.setup_of(connection, row.key).spec).model, tags
    )
    if regrouping.moving(row.key, kinship) and kinship is None:
        return series.with_row(due_at=row.due_at or unit.now)
    return series


def keeping(unit: UnitOfWork, series: Series, keep: int | None) -> Series:
    if keep == series.config.keep_steps:
        return series
    first = max(series.first, series.last - keep + 1) if keep else series.first
    return released(cut_start(unit, series, first)).configured(keep_steps=keep)


def _renamed(unit: UnitOfWork, series: Series, new_id: str) -> Series:
    connection, row = unit.connection(), series.row
    if job := pending_job(connection, series_rows.setup_of(connection, row.key)):
        detail = f"Series {row.id!r} is being fitted. Rename it once /v1/jobs/{job} has ended."
        raise Conflict("fit_pending", detail, ("id",))
    if not series_rows.rename(connection, row.key, new_id):
        detail = f"There is already a series {new_id!r}. Choose another id, or delete that one."
        raise Conflict("series_exists", detail, ("id",))
    outbox.follow_rename(connection, row.id, new_id)
    give_up_ids(connection, [row], renamed=True)
    former = former_ids.find(connection, [new_id]).get(new_id)
    if former and former.version >= row.version:
        series = series.with_row(version=former.version + 1)
        series_rows.change(connection, row.key, version=series.row.version)
    return series.with_row(id=new_id)


def _with_regressors(unit: UnitOfWork, series: Series, x: Mapping[str, Values | None]) -> Series:
    """Add, rewrite and drop regressors. The model is then due to be learned again."""
    connection, (row, config, model), first = unit.connection(), series, series.first
    dropped = {name for name, values in x.items() if values is None}
    names = tuple(name for name in dict.fromkeys([*config.regressors, *x]) if name not in dropped)
    _check_regressors(series, x, names, series_rows.setup_of(connection, row.key).spec)
    sent = {name: as_floats(values or (), ("x", name)) for name, values in x.items()}
    used = set(model.inputs.regressors if model else ())

    def write(connection: Connection, key: int, steps: range) -> bool:
        grid = grid_of(connection, series, steps.start, steps.stop - 1)
        new = {
            name: values[steps.start - first : steps.stop - first] for name, values in sent.items()
        }
        columns = [(grid.x | new)[name] for name in names]
        rows = record.as_rows(key, grid.y, columns, grid.censored, steps.start)
        edited_record.replace_steps(connection, key, steps, rows)
        return names != config.regressors or not all(
            np.array_equal(grid.x[name], new[name], equal_nan=True) for name in new
        )

    places = {name: at for at, name in enumerate(config.regressors)}
    edit = Rewrite(range(first, series.last + 1), write, [places.get(name) for name in names])
    if used & set(x) and not used & dropped:
        start, specs = (
            opening_model(connection, series, first).prior,
            interventions_of(connection, series),
        )
        check_run(start, row.n - start.t)
        edit = edit._replace(
            read_run=lambda connection, edited: read_replay(
                connection, edited.configured(regressors=names), first, specs=specs, start=start
            )
        )
    if (rewritten := rewrite(unit, series, edit)) is None:
        return series
    series, replayed = rewritten
    message = (
        f"The regressors were changed in version {row.version + 1}, and the model has yet to be "
        "learned again with them."
    )
    pending = {"code": "fit_pending", "message": message}
    series = series.configured(regressors=names, last_fit_error=pending).with_row(due_at=unit.now)
    if replayed:
        return stage(unit, series, replayed, first, row.n, checkpoints_are_stored=True)
    if used & dropped:
        series = series.without_model()
    unit.put(series)
    return series


def _without_stale_plan(connection: Connection, series: Series, before: tuple[str, ...]) -> Series:
    """Forget what was planned for regressors that are gone, or went between numbers and text."""
    now = series.config.regressors
    if now == before or not series.config.has_plan:
        return series
    kept = [name for name in sources_of(now, now) if (name in now) == (name in before)]
    return with_plan(connection, series, plan_of(connection, series).only(kept))


def _check_regressors(
    series: Series, x: Mapping[str, Values | None], names: tuple[str, ...], spec: str
) -> None:
    steps, needed = series.last - series.first + 1, read_modelling(spec).model.named_regressors
    check_limit("max_states", len(names), "The number of regressors", ("x",))
    check_limit("max_values", steps * (1 + len(names)), "The number of values stored", ("x",))
    for name, values in x.items():
        if values is None and name not in series.config.regressors:
            detail = f"x.{name} is null, but the regressors are {list(series.config.regressors)}."
            raise InvalidInput("unknown_regressor", detail, ("x", name))
        if values is None and name in needed:
            detail = (
                f"The model names the regressor {name!r}. First refit it with one that does not."
            )
            raise InvalidInput("regressor_in_use", detail, ("x", name))
        if values is not None and len(values) != steps:
            detail = (
                f"x.{name} has {len(values):,} values, but the series now has {steps:,} steps. "
                "Give one for each that GET /observations lists, and null where it is not known."
            )
            raise InvalidInput("length_mismatch", detail, ("x", name))
    validate_spec(spec, names)
