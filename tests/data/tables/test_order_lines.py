import numpy as np
import pandas as pd
import pytest

from priorcast.errors import InvalidInput

LAYOUTS = {
    "bare": (",", {"time": "date", "units": "quantity"}),
    "unexplained": (",", {"time": "ds", "units": "y"}),
    "dates": (",", {"day": "Date", "units": "Units"}),
    "numbered": (",", {"order": "Order ID", "day": "Order Date", "sku": "SKU", "units": "Qty"}),
    "till": (
        "\t",
        {
            "order": "Receipt",
            "day": "Date",
            "clock": "Time",
            "units": "Qty",
            "price": "Price",
            "amount": "Total",
        },
    ),
    "german": (
        ";",
        {
            "code": "Bestellnummer",
            "time": "Bestelldatum",
            "sku": "Artikel",
            "units": "Menge",
            "amount": "Betrag",
        },
    ),
    "french": (
        ";",
        {"day": "Date", "order": "N° de commande", "units": "Quantité", "total": "Montant"},
    ),
    "polish": (
        ";",
        {
            "order": "Nr zamówienia",
            "day": "Data",
            "sku": "Towar",
            "units": "Ilość",
            "price": "Cena",
        },
    ),
    "japanese": (
        ",",
        {"order": "注文番号", "day": "注文日", "units": "数量", "price": "単価", "total": "金額"},
    ),
    "shop": (
        ",",
        {
            "hash": "Name",
            "paid": "Paid at",
            "first": "Total",
            "time": "Created at",
            "units": "Lineitem quantity",
            "sku": "Lineitem name",
            "price": "Lineitem price",
        },
    ),
}


def orders(seed):
    """Return lines of orders on some of 60 days, with every column that an export may have."""
    rng = np.random.default_rng(seed)
    days = np.repeat(
        np.arange(60), rng.poisson(3, 60) * (rng.random(60) < 0.7) + (np.arange(60) % 59 == 0)
    )
    times = pd.Timestamp("2024-01-13") + pd.to_timedelta(
        1440 * days + rng.integers(480, 1140, len(days)), "min"
    )
    order = np.repeat(np.arange(len(days)), rng.integers(1, 4, len(days)))
    lines = pd.DataFrame({"order": 5001 + order, "time": times[order]})
    lines["sku"], lines["units"] = (
        rng.choice(["mug", "cap", "pen"], len(lines)),
        rng.integers(1, 6, len(lines)),
    )
    lines["price"] = lines.sku.map({"mug": 8.5, "cap": 12.25, "pen": 2.0})
    lines["amount"] = lines.units * lines.price
    lines["total"] = lines.groupby("order").amount.transform("sum")
    leads = ~lines.order.duplicated()
    return lines.assign(
        day=lines.time.dt.date,
        clock=lines.time.dt.time,
        code="B-" + lines.order.astype(str),
        hash="#" + lines.order.astype(str),
        first=lines.total.where(leads),
        paid=(lines.time + pd.Timedelta(hours=30)).where(leads),
    )


def written(lines, layout):
    separator, headings = LAYOUTS[layout]
    table = lines[list(headings)].rename(columns=headings)
    return table.to_csv(sep=separator, decimal="," if separator == ";" else ".", index=False)


def offered(intake, file, codes=("order_lines",), **options):
    try:
        warnings = intake(file, **options).warnings
        return next((warnings[code]["remedies"] for code in codes if code in warnings), [])
    except InvalidInput as error:
        return error.remedies


def daily(lines, column):
    return lines.set_index("time")[column].resample("D").sum().tolist()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_remedy_for_order_lines_gives_the_right_daily_sums(intake, layout, seed):
    lines = orders(seed)
    file, columns = written(lines, layout), {v: k for k, v in LAYOUTS[layout][1].items()}
    choices = offered(intake, file)
    sums = [each for each in choices if each["options"].get("duplicates") == "sum"]
    assert sums[0] == choices[0]
    assert sums == choices or layout == "unexplained"  # which may be readings, to average
    for remedy in sums:
        found = intake(file, **remedy["options"])
        column = columns[remedy["options"]["target_col"]].replace("total", "first")
        assert "order_lines" not in found.warnings
        for name, grid in found.grids.items():
            own = lines if len(found.grids) == 1 else lines[lines.sku == name]
            right = daily(own, column)
            assert (grid.freq, grid.x) == ("D", {})
            assert grid.y.tolist() == right + [0] * (len(grid.y) - len(right))
            assert grid.calendar.dates(np.array([len(grid.y)]))[0] == lines.day.max()


@pytest.mark.parametrize("layout", ["bare", "till", "shop"])
def test_a_program_that_sets_one_option_at_a_time_is_led_to_the_sums_too(intake, layout):
    lines, options = orders(4), {}
    while choices := offered(
        intake, written(lines, layout), ("order_lines", "missing_steps"), **options
    ):
        assert choices[0]["option"] not in options
        options[choices[0]["option"]] = choices[0]["value"]
    assert intake(written(lines, layout), **options).y == daily(lines, "units")


def test_numbered_shops_with_days_missing_are_first_offered_as_series(intake):
    rng, days = np.random.default_rng(0), pd.date_range("2024-01-01", periods=40)
    rows = [
        (day, shop, rng.integers(900)) for day in days for shop in range(6) if rng.random() < 0.8
    ]
    file = pd.DataFrame(rows, columns=["Date", "Branch", "Sales"]).to_csv(index=False)
    assert offered(intake, file)[0]["options"] == {"id_col": "Branch"}


def test_order_numbers_are_never_added_up_whatever_their_heading(intake):
    lines = orders(6)
    headings = {"order": "Tilaus", "time": "Pvm", "units": "Kpl", "total": "Yhteensä"}
    file = lines[list(headings)].rename(columns=headings).to_csv(index=False)
    [remedy] = [each for each in offered(intake, file) if "target_col" in each["options"]]
    assert intake(file, **remedy["options"]).y == daily(lines, "units")


def test_quantities_that_run_by_ones_each_day_are_no_order_numbers(intake):
    rows = [f"2024-03-{day},{n}" for day in range(10, 20) for n in range(1, 40 + day)]
    assert offered(intake, "\n".join(["Pvm,Kpl", *rows]))[0]["options"]["target_col"] == "Kpl"


def test_summing_alone_is_warned_of(intake):
    lines = orders(5)
    [remedy] = offered(intake, written(lines, "bare"), duplicates="sum")
    assert intake(written(lines, "bare"), duplicates="sum", **remedy["options"]).y == daily(
        lines, "units"
    )


def test_tables_with_a_row_for_each_step_are_not_taken_for_order_lines(intake):
    rng = np.random.default_rng(0)
    hours = pd.date_range("2024-01-01", periods=600, freq="h")
    months = pd.date_range("2022-01-01", periods=24, freq="MS").repeat(3)
    days = [(sku, day) for sku in "abc" for day in hours[::24] if rng.random() < 0.4]
    for table in (
        pd.DataFrame({"time": hours[rng.random(600) < 0.2], "sales": 3}),
        pd.DataFrame(
            {"Invoice": [f"I{n}" for n in range(72)], "id": list("abc") * 24, "ds": months, "y": 5}
        ),
        pd.DataFrame(days, columns=["sku", "date"]).assign(quantity=2),
    ):
        assert not offered(intake, table.to_csv(index=False))


@pytest.mark.parametrize("form", ["{}", "C{}"])
def test_orders_with_nothing_to_add_up_are_counted(intake, form):
    lines = orders(0).drop_duplicates("order")
    customers = np.random.default_rng(0).integers(1000, 1200, len(lines))
    table = {
        "Order ID": lines.order,
        "Date": lines.time,
        "Customer": [*map(form.format, customers)],
    }
    file = pd.DataFrame(table).to_csv(index=False)
    [remedy] = offered(intake, file)
    assert remedy["label"] == "Count the rows by day"
    assert intake(file, **remedy["options"]).y == daily(lines.assign(one=1), "one")
