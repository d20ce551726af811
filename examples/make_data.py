"""Write the manual's data to examples/data. All of it is made up, so the true answers are known.

Usage: python examples/make_data.py
"""

from pathlib import Path

import numpy as np
import pandas as pd
from holidays import country_holidays

WEEK = np.array([0.85, 0.85, 0.9, 0.95, 1.15, 1.4, 0.9])  # from Monday to Sunday


def sales(rng: np.random.Generator) -> pd.DataFrame:
    """Return five years of months that grow by 8% a year and peak in summer."""
    months = pd.date_range("2020-01-01", "2024-12-01", freq="MS")
    trend = 400 * 1.08 ** (np.arange(len(months)) / 12)
    season = 1 - 0.2 * np.cos(2 * np.pi * (months.month - 1) / 12)
    y = trend * season * rng.normal(1, 0.025, len(months))
    return pd.DataFrame({"month": months, "sales": y.round().astype(int)})


def promotions(rng: np.random.Generator) -> pd.DataFrame:
    """Return days on which a promotion adds 50% and a holiday takes 60%, and two planned weeks."""
    days = pd.date_range("2023-01-02", "2025-06-01")
    promo = np.repeat(rng.random(len(days) // 7) < 0.2, 7) & (days.day_of_week < 4)
    promo[-14:] = (days[-14:] >= "2025-05-19") & (days[-14:] <= "2025-05-22")
    closed = country_holidays("US", years=range(2023, 2026))
    holiday = np.array([day in closed for day in days])
    y = rng.poisson(200 * WEEK[days.day_of_week] * (1 + 0.5 * promo) * (1 - 0.6 * holiday))
    frame = pd.DataFrame({"ds": days, "y": pd.array(y, "Int64"), "promo": promo.astype(int)})
    frame.loc[len(days) - 14 :, "y"] = pd.NA
    return frame


def closures(rng: np.random.Generator) -> pd.DataFrame:
    """Return a shop that is shut on Sundays, and has been out of stock for its last six days."""
    days = pd.date_range("2025-01-06", "2025-06-01")
    y = rng.poisson(80 * WEEK[days.day_of_week])
    y[(days.day_of_week == 6) | (days >= "2025-05-26")] = 0
    return pd.DataFrame({"ds": days, "y": y})


def parts(rng: np.random.Generator) -> pd.DataFrame:
    """Return three years of orders for spare parts, with no row for a month without any."""
    months = pd.date_range("2022-01-01", "2024-12-01", freq="MS")
    frame = pd.concat(
        pd.DataFrame({"unique_id": part, "ds": months, "y": rng.poisson(rate, len(months))})
        for part, rate in {"bearing": 0.3, "filter": 4, "gasket": 1}.items()
    )
    return frame[frame["y"] > 0]


def shops(rng: np.random.Generator) -> pd.DataFrame:
    """Return twelve weeks of four shops in two regions, whose good and bad days are shared."""
    days = pd.date_range("2025-03-10", "2025-06-01")
    shared = WEEK[days.day_of_week] * rng.normal(1, 0.05, len(days))
    usual = {("oslo", "north"): 300, ("umea", "north"): 100}
    usual |= {("rome", "south"): 400, ("bari", "south"): 200}
    return pd.concat(
        pd.DataFrame(
            {"unique_id": shop, "region": region, "ds": days, "y": rng.poisson(n * shared)}
        )
        for (shop, region), n in usual.items()
    )


def pump(rng: np.random.Generator) -> pd.DataFrame:
    """Return three weeks of a pump's hourly flow, which swings by 12 around 80 each day."""
    hours = pd.date_range("2025-03-01", periods=21 * 24, freq="h")
    y = 80 + 12 * np.sin(2 * np.pi * hours.hour / 24) + rng.normal(0, 1.5, len(hours))
    return pd.DataFrame({"ds": hours.strftime("%Y-%m-%dT%H:%M"), "y": np.round(y, 1)})


def campaign(rng: np.random.Generator) -> pd.DataFrame:
    """Return three cities' daily orders. A campaign adds 10% in Leeds from 5 May 2025."""
    days = pd.date_range("2025-01-06", "2025-06-01")
    market = WEEK[days.day_of_week] * np.exp(np.cumsum(rng.normal(0, 0.02, len(days))))
    rates = {"leeds": 500 * (1 + 0.1 * (days >= "2025-05-05")), "york": 400, "hull": 700}
    return pd.DataFrame({"ds": days} | {city: rng.poisson(n * market) for city, n in rates.items()})


def groceries(rng: np.random.Generator) -> pd.DataFrame:
    """Return a year of weekly sales, which a quarter off the price raises by half, and a plan."""
    weeks, items = pd.date_range("2024-06-03", periods=60, freq="W-MON"), []
    usual = {("coffee", "drinks"): 120, ("tea", "drinks"): 60, ("saffron", "spices"): 2}
    for (item, dept), units in usual.items():
        offer = np.append(rng.random(52) < 0.2, np.zeros(8, bool))
        y = pd.array(rng.poisson(units * (1 + 0.5 * offer)), "Int64")
        y[52:] = pd.NA
        columns = {"unique_id": item, "dept": dept, "ds": weeks, "y": y, "price": 4 - offer}
        items.append(pd.DataFrame(columns))
    return pd.concat(items)


def tables() -> dict[str, str]:
    """Return the text of each file, by its name."""
    makers = (sales, promotions, closures, parts, shops, pump, campaign, groceries)
    return {
        f"{make.__name__}.csv": make(np.random.default_rng(seed)).to_csv(index=False)
        for seed, make in enumerate(makers)
    }


if __name__ == "__main__":
    for name, text in tables().items():
        (Path(__file__).parent / "data" / name).write_text(text)
