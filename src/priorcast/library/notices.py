"""What a caller is told besides the result: warnings, and the progress of long work."""

import inspect
import sys
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from numba.core.event import Listener, install_listener
from rich.console import Console
from rich.progress import Progress as Bar

from priorcast.errors import Caveat
from priorcast.models.base import Progress, no_progress

_PACKAGE = str(Path(__file__).parents[1])
_MOST_OF_A_KIND = 5


class PriorcastWarning(UserWarning):
    """Something to know about a result. `code` is the API's, such as "missing_steps"."""

    def __init__(self, message: str, code: str = "") -> None:
        super().__init__(message)
        self.code = code


def warn(caveats: Iterable[Caveat]) -> None:
    """Issue Python warnings at the caller's line. Many of one kind are counted, not repeated."""
    frame, depth = inspect.currentframe(), 1
    while frame and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, depth = frame.f_back, depth + 1
    counts: Counter[str] = Counter()
    for caveat in caveats:
        counts[caveat["code"]] += 1
        if counts[caveat["code"]] <= _MOST_OF_A_KIND:
            warnings.warn(PriorcastWarning(caveat["message"], caveat["code"]), stacklevel=depth)
    for code, count in counts.items():
        if count > _MOST_OF_A_KIND:
            message = f"{count - _MOST_OF_A_KIND:,} more warnings of the kind {code}. "
            message += "The result of details=True has them all."
            warnings.warn(PriorcastWarning(message, code), stacklevel=depth)


def printable(text: str) -> str:
    """Escape line breaks, and codes that a terminal would obey, which a file's text may hold."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


class _CompileNotice(Listener):  # type: ignore[misc]
    told = False

    def on_start(self, event: object) -> None:
        if not _CompileNotice.told:
            print("Compiling, which only the first run waits for...", file=sys.stderr)
        _CompileNotice.told = True

    def on_end(self, event: object) -> None:
        pass


@contextmanager
def progress_bar(title: str, *, shown: bool) -> Iterator[Progress]:
    """Follow work on standard error, where a wait for the compiler is always explained.

    A terminal or a notebook has a moving bar, and a log gets one line at the end.
    """
    with install_listener("numba:compile", _CompileNotice()):
        if not shown:
            yield no_progress
            return
        # A notebook obeys a terminal's codes, while rich's own display there needs ipywidgets.
        notebook = "ipykernel" in sys.modules
        console = Console(stderr=True, force_jupyter=False, force_terminal=notebook or None)
        with Bar(console=console, transient=console.is_terminal, redirect_stdout=False) as bar:
            task = bar.add_task(title, total=1)
            yield lambda share: bar.update(task, completed=share)
            bar.update(task, completed=1)
