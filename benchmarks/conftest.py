import pytest

from harness import RSession


@pytest.fixture
def r(tmp_path):
    session = RSession(tmp_path)
    yield session
    session.close()
