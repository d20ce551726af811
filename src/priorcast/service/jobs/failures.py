"""How a job fails: at once if its input is at fault, and otherwise after three attempts."""

import logging

import orjson
from sqlalchemy import Connection

from priorcast import errors
from priorcast.errors import Conflict, Failure, Loc, PriorcastError, as_failure
from priorcast.service.storage import leases
from priorcast.service.storage.leases import Lease

MOST_ATTEMPTS = 3
_log = logging.getLogger(__name__)


def fail(connection: Connection, lease: Lease, error: PriorcastError) -> None:
    family = next(each for each in type(error).__mro__ if each.__module__ == errors.__name__)
    stored = {"family": family.__name__, "failure": as_failure(error)}
    leases.fail(connection, lease, orjson.dumps(stored).decode())


def crash(connection: Connection, lease: Lease, reason: str) -> None:
    """Count the attempt, and either queue the part again or give the job up."""
    _log.warning("Attempt %d at job %s ended: %s", lease.attempts, lease.job_id, reason)
    if lease.attempts < MOST_ATTEMPTS:
        leases.release(connection, lease, counted=True)
    else:
        detail = f"The job was given up after {lease.attempts} attempts. At the last, {reason}."
        fail(connection, lease, Conflict("job_crashed", detail))


def failure_of(stored: str) -> Failure:
    failure: Failure = orjson.loads(stored)["failure"]
    return failure


def error_of(stored: str) -> PriorcastError:
    """Return the error as it was raised, so that it gets the status that its route would give."""
    failure = failure_of(stored)
    family = getattr(errors, orjson.loads(stored)["family"], Conflict)
    faults: list[tuple[Loc, str]] = [(tuple(e["loc"]), e["msg"]) for e in failure["errors"]]
    revived: type[PriorcastError] = type(family.__name__, (family,), {"errors": faults})
    return revived(failure["code"], failure["detail"], (), failure.get("remedies", ()))
