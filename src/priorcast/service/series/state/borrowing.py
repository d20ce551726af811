"""Where a series that borrows stands with its group, and so whether its learning has settled."""

from typing import NamedTuple

import orjson
from sqlalchemy import Connection

from priorcast.errors import Caveat
from priorcast.forecasting.related.groups import Kinship
from priorcast.models.auto.spec import Auto
from priorcast.service.series.state.series import Series, read_modelling
from priorcast.service.storage import former_ids, groups, jobs
from priorcast.service.storage import series as series_rows
from priorcast.service.storage.groups import GroupRow, KinshipRow
from priorcast.service.storage.receipts import digest_of
from priorcast.service.storage.series import SetupRow

GROUP_PENDING: Caveat = {
    "code": "group_pending",
    "message": "Its related series have changed, and its model has yet to be learned again with "
    "them. The series' status is fitting until then.",
}
_MOST_NAMED = 10


class Holdings(NamedTuple):
    """A kinship's groups, by their kind of steps."""

    usual_steps: str | None
    groups: dict[str, GroupRow]

    def group_for(self, series: Series) -> GroupRow | None:
        """A series that is too short to have a kind of steps takes the usual one."""
        return self.groups.get(steps_kind(series) or self.usual_steps or "")

    def version_for(self, series: Series) -> str:
        """Return what changes whenever the series would be lent something else."""
        if (group := self.group_for(series)) is None or group.version is None:
            return ""
        return group.version if series.last else digest_of(orjson.dumps(list(group)))

    def lacks(self, series: Series) -> bool:
        """Return whether no group has been learned for the series' kind of steps."""
        return (kind := steps_kind(series)) is not None and kind not in self.groups


class Standing(NamedTuple):
    kinship: KinshipRow
    group_is_due: bool
    model_is_behind: bool  # the group as it is stored

    @property
    def is_settled(self) -> bool:
        return not (self.group_is_due or self.model_is_behind)


def steps_kind(series: Series) -> str | None:
    """Return whether it has dates and its frequency, as text, unless those are yet to be seen."""
    config = series.config
    if config.provisional or not series.last:
        return None
    return orjson.dumps([config.calendar is not None, config.known_freq]).decode()


def definition_of(kinship: Kinship) -> str:
    return orjson.dumps([kinship.tags, kinship.like, kinship.spec.decode()]).decode()


def read_kinship(definition: str) -> Kinship:
    tags, like, index = orjson.loads(definition)
    return Kinship(tuple(tags), tuple(like), index.encode())


def seeks_peers(setup: SetupRow) -> bool:
    return isinstance(spec := read_modelling(setup.spec).model, Auto) and spec.seeks_peers


def holdings_of(connection: Connection, kinship: KinshipRow) -> Holdings:
    return Holdings(kinship.usual_steps, groups.groups_of(connection, kinship.key))


def standing_of(connection: Connection, series: Series, setup: SetupRow) -> Standing | None:
    """Return None for a series that borrows from nobody, which costs no query."""
    if not seeks_peers(setup) or not (borrower := groups.borrower(connection, series.row.key)):
        return None
    kinship, learned_with = borrower
    holdings = holdings_of(connection, kinship)
    if not kinship.learned_changes or holdings.lacks(series):
        return Standing(kinship, group_is_due=True, model_is_behind=False)
    behind = learned_with != holdings.version_for(series)
    return Standing(kinship, group_is_due=kinship.due_at is not None, model_is_behind=behind)


def pending_group_job(connection: Connection, kinship: KinshipRow) -> str | None:
    return (
        next(iter(jobs.unfinished_among(connection, [kinship.job])), None) if kinship.job else None
    )


def with_group_warnings(
    connection: Connection, standing: Standing | None, warnings: list[Caveat]
) -> list[Caveat]:
    """Return a series' warnings, with those that come from its kinship."""
    if standing is None:
        return warnings
    if standing.is_settled:
        return [*warnings, *orjson.loads(standing.kinship.warnings or "[]")]
    # Whether it has any related series is not known yet.
    known = [each for each in warnings if each["code"] != "no_related_series"]
    like = read_kinship(standing.kinship.definition).like
    return [*known, *like_warnings(stored_as(connection, like)), GROUP_PENDING]


def stored_as(connection: Connection, like: tuple[str, ...]) -> dict[str, str | None]:
    """Return the id that each of these series has now, or None for one that is not stored."""
    found = {row.id: row.id for row in series_rows.find(connection, like, bare=True)}
    for name, former in former_ids.find(connection, set(like) - found.keys()).items():
        if former.renamed and (now := series_rows.id_of(connection, former.identity)):
            found[name] = now
    return {name: found.get(name) for name in like}


def like_warnings(ids: dict[str, str | None]) -> list[Caveat]:
    warnings: list[Caveat] = []
    if missing := [repr(name) for name, now in ids.items() if now is None]:
        message = (
            f"model.like names series that are not stored: {_some(missing)}. Each lends once it "
            "is stored. If an id is mistyped, refit with the right one."
        )
        warnings.append({"code": "like_not_stored", "message": message})
    if moved := [
        f"{name!r} is now {now!r}" for name, now in ids.items() if now not in (name, None)
    ]:
        message = (
            f"model.like names series that were renamed: {_some(moved)}. Each lends until another "
            "series takes its old id. Refit with the new ids to keep them."
        )
        warnings.append({"code": "like_renamed", "message": message})
    return warnings


def _some(texts: list[str]) -> str:
    more = f" and {len(texts) - _MOST_NAMED:,} more" if len(texts) > _MOST_NAMED else ""
    return ", ".join(texts[:_MOST_NAMED]) + more
