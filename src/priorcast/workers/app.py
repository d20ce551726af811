"""The Celery worker and its one task."""

import gc
import signal
import threading
import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from celery import signals

from priorcast.core.jit import compile_kernels
from priorcast.cores import usable_cores
from priorcast.errors import StorageFull, Unavailable
from priorcast.limits import adopt
from priorcast.service.job_kinds import KINDS
from priorcast.service.jobs.broker import TASK, celery_app
from priorcast.service.jobs.kinds import Kind
from priorcast.service.jobs.pool import WorkerPool
from priorcast.service.logs import finish_logging
from priorcast.service.settings import settings, share_connections
from priorcast.service.storage.database import main_database

_HAND_BACK_SECONDS = 3


class Worker:
    def __init__(self, name: str, extra_kinds: Sequence[Kind] = ()) -> None:
        # Each process keeps one connection open, and opens another briefly to renew its lease.
        self._connections = settings().database_connections
        share_connections(4)
        adopt(settings())
        self.pool = WorkerPool(name, [*KINDS, *extra_kinds])
        self.app = celery_app()
        main_database()  # which refuses a bad URL now, and connects only when it is used
        compile_kernels()
        gc.freeze()  # so that collections in forked processes copy no pages

        @self.app.task(name=TASK)  # type: ignore[untyped-decorator]
        def run_next_part() -> None:
            with suppress(Unavailable, StorageFull):  # logged, and the part will be sent again
                self.pool.run_next_part()

    def run_pool(self) -> int:
        """Run jobs in forked processes until the worker is stopped, and return its status."""
        processes = settings().worker_processes or min(usable_cores(), self._connections)

        def greet(**details: Any) -> None:
            print(f"The worker is ready, and runs up to {processes} jobs at once.", flush=True)

        signals.worker_ready.connect(greet)
        return self._run("prefork", processes, settings().worker_drain_seconds)

    def run_embedded(self) -> int:
        """Run jobs in this one process, and return its status.

        On a broker that is polled, killing one of a pool's processes can leave the rest waiting
        for its lock.
        """

        def leave_ctrl_c_to_serve(**details: Any) -> None:
            signal.signal(signal.SIGINT, signal.SIG_IGN)

        signals.worker_ready.connect(leave_ctrl_c_to_serve)
        return self._run("solo", 1, 0)

    def hand_back(self) -> None:
        """Put the running part back in the queue, from any thread."""
        self.pool.leave(0)
        self.pool.busy.acquire(timeout=_HAND_BACK_SECONDS)

    def _release_the_dead(self) -> None:
        with self.pool.busy, suppress(Unavailable, StorageFull):
            self.pool.release_the_dead()

    def _run(self, pool: str, processes: int, drain_seconds: float) -> int:
        def drain(**details: Any) -> None:
            self.pool.leave(drain_seconds)

        def keep_our_logging(**details: Any) -> None:
            """Celery sets up logging only if nothing listens to this signal."""

        def succeed_the_dead(**details: Any) -> None:
            # On a thread, as Celery gives a new process only four seconds.
            threading.Thread(target=self._release_the_dead, daemon=True).start()

        # A pool's process ends without running atexit.
        signals.worker_process_shutdown.connect(lambda **details: finish_logging(), weak=False)
        signals.worker_process_init.connect(succeed_the_dead)
        signals.worker_shutting_down.connect(drain)
        signals.setup_logging.connect(keep_our_logging)
        # Its remedy is an option of Celery's own command, and its fear is pickle, which is refused.
        warnings.filterwarnings("ignore", "You're running the worker with superuser")
        # About a setting that `celery_app` has chosen on purpose.
        warnings.filterwarnings("ignore", r"\s*In Celery 5.1 we introduced")
        worker = self.app.Worker(
            pool=pool,
            concurrency=processes,
            quiet=True,
            without_gossip=True,
            without_mingle=True,
            without_heartbeat=True,
        )
        worker.start()
        return int(worker.exitcode or 0)
