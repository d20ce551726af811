"""How a job of related series grows: 1,000 in 10 groups, and then 10,000 in 100."""

import orjson

from benchmarks.report import show
from benchmarks.totals import as_a_job
from tests.support.panels import panel

GROUPS, MEMBERS = 100, 100


def body(groups: int, *, related: bool = True) -> bytes:
    """Five years of months, of which every third series has only the last four."""
    series = []
    for number in range(groups):
        group = panel("MS", "counts" if number % 2 else "amounts", MEMBERS, number)
        series += [
            group.series(i, None if i % 3 else 4, id=f"{number}-{i}", tags={"group": number})
            for i in range(MEMBERS)
        ]
    model = {"type": "auto", "related": ["group"] if related else None}
    return orjson.dumps({"series": series, "h": 12, "model": model})


def main() -> None:
    few, many = GROUPS // 10, GROUPS
    alone, _ = as_a_job(body(few, related=False), few * MEMBERS)
    few_seconds, few_peak = as_a_job(body(few), few * MEMBERS)
    seconds, peak = as_a_job(body(many), many * MEMBERS)
    show("CPU time of the smaller job, over that without related", few_seconds / alone, at_most=1.3)
    note = f"{few_peak:,.0f} MB with a tenth of them"
    show(f"peak memory of a job of {many * MEMBERS:,} series", peak, "MB", at_most=2000, note=note)
    note = f"{few_seconds:,.0f} and {seconds:,.0f} s"
    show("its CPU time, over that with a tenth", seconds / few_seconds, at_most=12, note=note)
