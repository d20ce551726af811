"""Recognising a list of transactions, and the options that turn it into daily sums."""

import re
from contextlib import suppress
from itertools import product
from typing import NamedTuple

import numpy as np

from priorcast.core.arrays import Ints
from priorcast.data.frequency import DAY, MINUTE
from priorcast.data.tables import names
from priorcast.data.tables.cast import Cast
from priorcast.data.tables.cells import Column, number_distinct, ones_beside, shape_of
from priorcast.data.tables.date_forms import match_date
from priorcast.data.tables.kinds import Kind, usual_kind
from priorcast.data.tables.label_columns import is_label
from priorcast.data.tables.options import ROWS
from priorcast.data.tables.schemas import TableRequest
from priorcast.data.tables.times import read_times
from priorcast.errors import Caveat, InvalidInput, Remedy, remedy

_ORDERS = (
    "order|invoice|transaction|txn|receipt|ticket|sale|bestell(ung)?|auftrags?|rechnungs?|beleg"
)
_ORDERS += "|bon|commande|facture|pedido|factura|ordine|fattura|factuur"
_NUMBER = "(id|no|nr|n|num|number|nummer|num[eé]ro|número|ref|code|nº)(de)?"
_ORDER_NUMBER = re.compile(f"({_NUMBER})?({_ORDERS})({_NUMBER})?$")
_ORDERED_ON = re.compile(f"creat|purchas|placed|erstellt|{_ORDERS}")
_QUANTITY = re.compile(
    "quantit|qty|units|menge|anzahl|stück|qté|cantidad|unidades|quantidade|aantal"
    "|antal|ilość|количество|数量"
)
_AMOUNT = re.compile(
    "sales|revenue|total|amount|umsatz|betrag|summe|montant|vent[ae]|importe|importo|valor|bedrag|omzet"
    "|netto|belopp|wartość|сумма|金額|金额"
)
_NO_SUM = re.compile(
    "price|preis|prix|precio|prezzo|preço|prijs|cena|цена|単価|单价|tax|discount"
    "|^(customer|client|cliente|kunde|klant|store|shop|filiale|zip|postcode|plz)$"
    "|(id|nr|no|number|nummer|pris)$"
)
_PRODUCT = re.compile(
    "sku|product|item|artikel|article|artículo|articulo|produ[ikt]|prodotto|stockcode"
    "|material|towar|товар|商品"
)

# The failures that come of reading transactions as if they were steps.
_SYMPTOMS = {
    "duplicate_timestamps",
    "off_grid",
    "too_many_steps",
    "ambiguous_columns",
    "missing_id",
}
_SYMPTOMS |= {"limit_exceeded"}
_LEAST_ROWS = 10
_SERIES_ROWS = 5  # with fewer for each, the ids more likely number orders than name series


class OrderLines(NamedTuple):
    """It is `sure` with order numbers, or sales that come unevenly. Readings are uneven too."""

    remedies: list[Remedy]
    sure: bool
    misread: bool  # the options that were given leave its steps or its columns wrong

    @property
    def advice(self) -> str:
        options = ", ".join(f"{k}={v}" for k, v in self.remedies[0]["options"].items())
        opening = "The table is a list of transactions. To"
        opening = opening if self.sure else "If the table is a list of transactions, then to"
        return f"{opening} add them up, with zero for a step that has none, give {options}."

    def warning(self) -> Caveat:
        return Caveat(code="order_lines", message=self.advice, remedies=self.remedies)

    def refusal(self) -> InvalidInput:
        return InvalidInput("order_lines", self.advice, ("duplicates",), self.remedies)

    def explain(self, error: InvalidInput) -> InvalidInput:
        """Return the error with these remedies, in place of any that would give wrong sums."""
        if error.code not in _SYMPTOMS:
            return error
        if error.loc == ("id_col",) and not self.sure:  # a column may name series after all
            named = [each for each in error.remedies if each["value"] != "none"]
            detail = f"{error.detail} {self.advice}"
            return InvalidInput(error.code, detail, error.loc, named + self.remedies)
        cause = re.split(r"(?<=[^.]\.) (?=[A-Z])", error.detail)[0] if self.sure else error.detail
        others = [r for r in error.remedies if not self.sure and r["value"] != "sum"]
        return InvalidInput(error.code, f"{cause} {self.advice}", error.loc, self.remedies + others)


def find_order_lines(cast: Cast, request: TableRequest) -> OrderLines | None:
    """Return how to read the table, if it has a row for each sale and not for each step."""
    if (
        cast.across
        or request.duplicates in ("mean", "last")
        or not (timed := _times(cast, request))
    ):
        return None
    (parts, times), ids = timed, cast.given.get("id", [])
    named = bool(ids) and 0 < _SERIES_ROWS * len(cast.series_rows) <= len(times)
    own = times[max(cast.series_rows, key=len)] if named else times
    distinct, counts = np.unique(own, return_counts=True)
    if len(times) < _LEAST_ROWS or np.ptp(times) < 2 * DAY or len(distinct) < 3:
        return None
    gaps, repeats = np.diff(distinct), len(own) - len(distinct)
    if (steady := _are_steady(gaps)) and not repeats:
        return None
    others = [column for column in cast.columns if column not in parts]
    numbers = [column for column in others if _numbers_orders(column, times)]
    by_clock = not steady and np.gcd.reduce(gaps) < 5 * MINUTE < np.median(gaps) * 20
    uneven = 10 * repeats > len(own) and len(np.unique(counts)) > 2 and (named or not ids)
    if not (numbers or by_clock or (uneven and gaps.min() < 7 * DAY)):
        return None
    serials = numbers or [column for column in others if _is_serial(column, times)]
    targets = _targets(cast, request, [c for c in others if c not in serials], serials)
    if numbers and request.target_col is None and not any(map(_is_sold, targets)):
        targets = [c for c in targets if not _NO_SUM.search(c.key)] + [ones_beside(parts[0], ROWS)]
    if not targets:
        return None
    # Dates that are already weeks or months apart keep that step.
    placing = {} if steady and gaps.min() >= 7 * DAY else {"freq": "D"}
    placing |= {"duplicates": "sum", "absent": "zero", "time_col": ",".join(c.name for c in parts)}
    choices = []
    for group, target in product(_groupings(request, others, serials + targets, ids), targets):
        if group and (target.cells == "").any():
            continue  # an order's total, on just one of its lines
        options = placing | {"target_col": target.name, "id_col": group or "none", "x_cols": "none"}
        if unset := {k: v for k, v in options.items() if not _is_given(request, k)}:
            label = "Count the rows" if target.name == ROWS else f"Add up {target.name[:40]}"
            label += " by day" * ("freq" in unset)
            choices.append(remedy(label + f", for each {group[:40]}" * bool(group), **unset))
    used = [column for role in ("id", "target", "regressor") for column in cast.given.get(role, [])]
    misread = any(column in serials for column in used) or (by_clock and request.freq is None)
    misread |= request.duplicates == "error" and bool(repeats)
    sold = any(map(_is_sold, targets))
    numbered = numbers or (serials and uneven)  # readings may be counted too
    sure = bool(numbered or (sold and (by_clock or cast.given.get("id") == [])))
    return OrderLines(choices, sure, misread) if choices else None


def _is_sold(column: Column) -> bool:
    return bool(_QUANTITY.search(column.key) or _AMOUNT.search(column.key))


def _is_given(request: TableRequest, option: str) -> bool:
    return bool(getattr(request, option) != TableRequest.model_fields[option].default)


def _times(cast: Cast, request: TableRequest) -> tuple[list[Column], Ints] | None:
    """Return the columns that say when each sale was made, and those times."""
    dates = [c for c in cast.columns if match_date(shape_of(c.cells[0])) and all(c.cells[:1000])]
    dates = [column for column in dates if usual_kind(column.cells) is Kind.DATE]
    dates.sort(key=lambda column: not _ORDERED_ON.search(column.key))  # not paid or shipped on
    parts = cast.given.get("time", [])
    rivalled = len(dates) > 1 and (not parts or _ORDERED_ON.search(dates[0].key))
    if rivalled and request.time_col is None and dates[0] not in parts:
        with suppress(InvalidInput):
            return dates[:1], read_times(dates[:1], request, []).position
    return (parts, cast.times.position) if cast.times and cast.times.ds is not None else None


def _are_steady(gaps: Ints) -> bool:
    usual = np.median(gaps)
    return bool(2 * np.count_nonzero(np.abs(gaps - usual) <= usual / 5) > len(gaps))


def _numbers_orders(column: Column, times: Ints) -> bool:
    """Say whether a column is headed or written as order numbers are, and each has one day."""
    if not (_ORDER_NUMBER.search(column.key) or re.fullmatch("#[0-9]+", column.cells[0])):
        return False
    firsts, codes = number_distinct(column.cells.tolist())
    whole = not any("." in text or "," in text for text in column.cells[:200].tolist())
    return whole and bool((np.abs(times - times[firsts][codes]) < DAY).mean() > 0.95)


def _is_serial(column: Column, times: Ints) -> bool:
    """Say whether a column runs as order numbers do, whatever its heading: by ones, with time."""
    texts = column.cells.tolist()
    if not all(re.fullmatch("[0-9]{1,18}", text) for text in texts):
        return False
    numbers, days = np.array(texts, np.int64), times // DAY
    order = np.lexsort((numbers, days))
    steps = np.diff(numbers[order])
    rises = steps[steps != 0]
    # Quantities also run by ones within a day, but come again on the next.
    new = len(np.unique(numbers)) > max(0.9 * len(rises), len(np.unique(days)), _LEAST_ROWS)
    return bool(new and (rises > 0).mean() > 0.95 and np.median(rises) == 1)


def _targets(
    cast: Cast, request: TableRequest, columns: list[Column], numbers: list[Column]
) -> list[Column]:
    """Return a column of quantities and up to two of money, or else any that can be added up."""
    if request.target_col is not None:
        return (cast.roles.given["target_col"] or [])[:1] if cast.roles else []
    numeric = [c for c in columns if usual_kind(c.cells) is Kind.NUMBER and not is_label(c)]
    numeric = [c for c in numeric if not (names.is_time(c.key) or c.key in names.IDS | names.STEPS)]
    if exact := [column for column in numeric if column.key in names.TARGETS]:
        return exact[:1]
    summable = [c for c in numeric if c.key.startswith("total") or not _NO_SUM.search(c.key)]
    quantities = [column for column in summable if _QUANTITY.search(column.key)][:1]
    summable = [c for c in summable if not any(_is_repeated(c, each) for each in numbers)]
    amounts = [c for c in summable if _AMOUNT.search(c.key) and c not in quantities]
    return quantities + amounts[:2] or (summable or numeric)[:3]


def _is_repeated(amounts: Column, numbers: Column) -> bool:
    """Say whether each line of an order has the order's amount, which a sum would multiply."""
    firsts, codes = number_distinct(numbers.cells.tolist())
    alike = (amounts.cells == amounts.cells[firsts][codes]).all()
    return bool(alike and len(codes) - len(firsts) >= 5 and len(set(amounts.cells[firsts])) > 1)


def _groupings(
    request: TableRequest, columns: list[Column], taken: list[Column], ids: list[Column]
) -> list[str]:
    """Return what could name the series: "" for one total, and a column such as the product."""
    if request.id_col is not None:
        return [",".join(column.name for column in ids)]
    free = [c for c in columns if c not in taken and all(c.cells) and not _QUANTITY.search(c.key)]
    free = [c for c in free if 1 < len(set(c.cells.tolist())) <= len(c) / _SERIES_ROWS]
    if exact := [column.name for column in free if column.key == "uniqueid"]:
        return [exact[0], ""]
    products = [c for c in free if _PRODUCT.search(c.key) or c.key in names.IDS or c in ids]
    products = [c for c in products if usual_kind(c.cells) is Kind.TEXT or c.cells[0].isdigit()]
    return ["", *(column.name for column in products[:2])]
