import pytest

from storage.sql import Database


@pytest.fixture
def database(url):
    database = Database(url)
    yield database
    database.close()
