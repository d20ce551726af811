"""What a user can say about a table where the table itself leaves doubt."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

_LONGEST = 4000
ROWS = "rows"  # as `target_col`, a column of ones


class TableOptions(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    id_col: str | None = Field(
        None,
        max_length=_LONGEST,
        description="The column that names each row's series; several, with commas.",
    )
    time_col: str | None = Field(
        None,
        max_length=_LONGEST,
        description="The column of dates; or date and time, or year and month, with a comma.",
    )
    target_col: str | None = Field(
        None,
        max_length=_LONGEST,
        description="The column to forecast; several, with commas, are a series each. `rows` "
        "counts the rows, if no column has that heading.",
    )
    x_cols: str | None = Field(
        None,
        max_length=_LONGEST,
        description="The regressors, with commas, or `none`. By default, all other numbers, and "
        "text that goes on into the future's rows.",
    )
    tag_cols: str | None = Field(
        None,
        max_length=_LONGEST,
        description="The columns, with commas, that give each series a tag such as region=north.",
    )
    censored_col: str | None = Field(
        None,
        max_length=_LONGEST,
        description="The column that is true where stock ran out, or `none`. By default one of "
        "flags that is headed `censored`, or `in_stock`, which is always read as the opposite.",
    )
    series_id: str | None = Field(None, description="Read only the series of this name.")
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        None, description="How to read a date such as 01/02/2024."
    )
    decimal: Literal["point", "comma"] | None = Field(
        None, description="The decimal mark, which settles a number such as 1,234."
    )
    sheet: str | None = Field(None, description="A workbook's sheet, by name or number from 1.")
    table: int | None = Field(
        None, ge=1, description="Of several tables, one under the other, which to read, from 1."
    )
    encoding: str | None = Field(None, description="The text's encoding, such as cp1250.")
