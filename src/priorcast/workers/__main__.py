"""A worker's process. `priorcast worker` becomes one, and `priorcast serve` starts its own."""

import argparse
import os
import signal
import sys
import threading
import uuid
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from priorcast.collector import lasting_imports
from priorcast.cores import yield_the_cpu
from priorcast.errors import PriorcastError
from priorcast.service.logs import finish_logging, start_logging
from priorcast.service.settings import settings

if TYPE_CHECKING:
    from priorcast.service.jobs.kinds import Kind


def main(extra_kinds: Sequence["Kind"] = ()) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--embedded", metavar="POOL", help="run until the input closes")
    embedded = parser.parse_args().embedded
    # The thread that renews a lease should not wait for the GIL while it has the database locked.
    sys.setswitchinterval(0.0005)
    start_logging()
    last_acts: list[Callable[[], object]] = []
    if embedded:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for `serve`, which then stops this
        threading.Thread(target=_exit_with_input, args=(last_acts,), daemon=True).start()
    else:
        # There is nothing to drain until Celery has started, and put in handlers of its own.
        signal.signal(signal.SIGTERM, lambda *_: os._exit(0))

    with lasting_imports():
        from priorcast.workers.app import Worker

    try:
        worker = Worker(embedded or uuid.uuid4().hex, extra_kinds)
        # Only now, as loading kernels takes locks that a starting server may be waiting for.
        yield_the_cpu(settings().worker_niceness)
        last_acts.append(worker.hand_back)
        sys.exit(worker.run_embedded() if embedded else worker.run_pool())
    except PriorcastError as error:
        sys.exit(f"priorcast: {error.detail}")


def _exit_with_input(last_acts: list[Callable[[], object]]) -> None:
    try:
        os.read(0, 1)
        for act in last_acts:
            act()
        finish_logging()
    finally:
        os._exit(0)


if __name__ == "__main__":
    main()
