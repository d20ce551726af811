"""What every part of the client has: a service to call, and a kind of frame to answer with."""

import os
from dataclasses import replace
from importlib import import_module
from typing import Any, Literal, Self
from urllib.parse import urlencode

from priorcast.client.addressing import IDS_IN_URL, PAGE, listed, names_of, tags_of
from priorcast.client.transport import Transport
from priorcast.data.option_text import Fields
from priorcast.library.frames import as_pandas
from priorcast.library.inputs import Data, Input
from priorcast.library.style import Style


class Connection:
    def __init__(
        self,
        url: str | None = None,
        key: str | None = None,
        *,
        patience: float = 120,
        frames: Literal["pandas", "polars"] = "pandas",
        **options: Any,
    ) -> None:
        url = url or os.environ.get("PRIORCAST_URL") or "http://127.0.0.1:8000"
        self._service = Transport(url, key or os.environ.get("PRIORCAST_KEY"), patience, **options)
        self._style = Style(polars=import_module(frames).__name__ == "polars")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the connections."""
        self._service.http.close()

    def request(self, method: str, path: str, body: Any = None, **query: Any) -> Any:
        """Call any route, and return its JSON or its job's.

        client.request("POST", "/v1/tune", {"y": values, "model": model})
        """
        return self._service.call(method.upper(), path, body, query)

    def _follow(
        self, what: str, ids: Any, tags: Any, kinds: Any, cursor: str | None, **filters: Any
    ) -> tuple[list[dict[str, Any]], str | None]:
        """Return the alerts or incidents after the cursor, and the cursor that follows them."""
        names = names_of(ids)
        query: Fields = {
            "tag": tags_of(tags),
            "kind": list(dict.fromkeys(listed(kinds))),
            **filters,
        }
        # Too many ids for one URL are picked out here. Feeds for a part of them each could not be
        # merged, since a retraction does not show its place in the order.
        if len(urlencode({"series": list(names)}, doseq=True)) <= IDS_IN_URL:
            query["series"] = list(names)
        rows = []
        for page in self._service.pages(f"/v1/{what}", query | {"limit": PAGE, "cursor": cursor}):
            rows += [row for row in page[what] if not names or row["series"] in names]
            cursor = page["next_cursor"]
        return rows, cursor

    def _like(self, data: Data, given: Input) -> Style:
        """Return the data's style, with steps as the service numbers them."""
        polars = given.style.polars if as_pandas(data) is not None else self._style.polars
        return replace(given.style, polars=polars, first_steps={})
