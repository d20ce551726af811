"""Which tests run in one process, and in what order, so that the suite ends soonest."""

import pytest

# These take longest or wait most, so they begin first and short files fill the time that is left.
_FIRST = ("tests/service/console", "tests/service/series", "tests/workers", "tests/service")
_LAST = ("tests/library", "tests/data")


def arrange(items):
    """Keep together the tests that share a file, a browser or a server on one kind of database."""
    groups = {}
    for item in sorted(items, key=_rank):
        item.add_marker(pytest.mark.xdist_group(name := _group(item)))
        groups.setdefault(name, []).append(item)
    items[:] = [item for group in groups.values() for item in group]


def _group(item):
    if "tab" in item.fixturenames:
        return "browser"
    if "store" in (parameters := item.callspec.params if hasattr(item, "callspec") else {}):
        return f"store on {parameters['store']}"
    return item.nodeid.partition("::")[0]


def _rank(item):
    ranked = (*_FIRST, None, *_LAST)
    found = (place for place, start in enumerate(ranked) if start and item.nodeid.startswith(start))
    return next(found, len(_FIRST))
