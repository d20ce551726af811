"""What release 0.1.0 stored, moved row for row into its schema on PostgreSQL, migrates whole."""

import json
from pathlib import Path

from sqlalchemy import select

from priorcast.service.storage import series as series_rows
from priorcast.service.storage.packed import is_packed
from tests.releases.databases import tables_of, unpack
from tests.releases.record import readings
from tests.support.databases import open_database, scratch_database
from tests.support.servers import Server
from tests.support.stored import Stored, assert_same_forecast

RELEASE = Path(__file__).parents[2] / "releases" / "0.1.0"


def assert_packed_at_the_next_change(client, database, expected):
    """Any change packs a model, which then gives the same forecasts. An update packs the state."""

    def row_of(name):
        with database.read() as connection:
            return series_rows.find(connection, [name])[0]

    assert not any(is_packed(row_of(name).packed_model or b"") for name in expected)
    for name, then in expected.items():
        before = readings(client, name)["forecast"]
        Stored(client, name).patch(tags=["changed"])
        assert is_packed(row_of(name).packed_model)
        with database.write() as connection:  # so that the server cannot answer from its cache
            series_rows.change(connection, row_of(name).key, model=f"packed {name}")
        assert readings(client, name)["forecast"] == before
        if name != "given" and not then["observations"]["x"]:
            Stored(client, name).observe(y=120)
            assert is_packed(row_of(name).state)


def test_a_postgresql_database_of_the_first_release_loses_nothing(tmp_path):
    expected = json.loads((RELEASE / "expected.json").read_text())
    with scratch_database("postgresql") as where, open_database(tmp_path, **where) as database:
        unpack(RELEASE / "database.gz", tmp_path, **where)
        with database.engine.connect() as connection:
            tables = tables_of(connection)
            before = [set(connection.execute(select(table))) for table in tables]
        assert database.migrate()
        with database.read() as connection:
            assert [set(connection.execute(select(table))) for table in tables] == before
        with Server(tmp_path, **where) as server:
            server.client.headers["Authorization"] = f"Bearer {expected['key']}"
            for name, then in expected["series"].items():
                now = readings(server.client, name)
                assert_same_forecast(now.pop("forecast"), then["forecast"])
                then["alerts"] = [each | {"historical": True} for each in then["alerts"]]
            assert now | {"forecast": then["forecast"]} == then
            assert_packed_at_the_next_change(server.client, database, expected["series"])
            # The copy of a cut series starts from a state that the first release's model gave.
            given = Stored(server.client, "given")
            given.cut(before=15)
            given.post("refit", sensitivity=1)
            export = given.get("export")
            assert_same_forecast(given.forecast(3), expected["series"]["given"]["forecast"])
            assert_same_forecast(Stored(server.client).put(**export).forecast(), given.forecast())
