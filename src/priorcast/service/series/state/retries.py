"""The Idempotency-Key of a write to one series. It belongs to the series, whatever its id."""

from typing import Any, NamedTuple

from priorcast.service.series.state.series import identity_of
from priorcast.service.series.state.unit_of_work import UnitOfWork
from priorcast.service.storage import former_ids
from priorcast.service.storage.receipts import IdempotencyKey, digest_of, idempotency_key
from priorcast.service.storage.series import SeriesRow


class Retriable(NamedTuple):
    """A write that has a key."""

    series_id: str
    scope: bytes  # the route and the key
    by_id: IdempotencyKey  # under which renames keep their receipts, and release 0.2.0 kept all
    renames: bool

    def receipt_keys(self, row: SeriesRow) -> tuple[str, str]:
        return self._of(identity_of(row)).key, self.by_id.key

    def first_answer(self, unit: UnitOfWork, row: SeriesRow | None) -> Any:
        """Return what the write was answered before, or None. `row` is what its id now names."""
        if row is None:  # it may have been renamed since
            formerly = former_ids.find(unit.connection(flush=False), [self.series_id])
            identity = formerly[self.series_id].identity if formerly else 0
            return unit.first_answer(self._of(identity)) or unit.first_answer(self.by_id)
        unit.look_up_receipts(self.receipt_keys(row))
        receipt = unit.receipt(self.by_id.key)
        if receipt and (self.renames or receipt.series == row.key):
            return receipt.answer_to(self.by_id)
        return unit.first_answer(self._of(identity_of(row)))

    def issue(self, unit: UnitOfWork, row: SeriesRow, answer: object) -> None:
        unit.issue(self.by_id if self.renames else self._of(identity_of(row)), answer, row.key)

    def _of(self, identity: int) -> IdempotencyKey:
        return IdempotencyKey(digest_of(b"\0%d" % identity, self.scope), self.by_id.fingerprint)


def retriable(
    key: str | None,
    route: tuple[str, ...],
    series_id: str,
    request: object,
    *,
    renames: bool = False,
) -> Retriable | None:
    """Identify a write, if it has a key."""
    if key is None or (by_id := idempotency_key(key, (*route, series_id), request)) is None:
        return None
    return Retriable(series_id, "\0".join((*route, key)).encode(), by_id, renames)
