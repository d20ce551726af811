from tests.support.databases import database, database_settings  # noqa: F401
