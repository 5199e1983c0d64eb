import pytest

from tests.deploy.compose.engine import own_project


@pytest.fixture
def project(tmp_path):
    with own_project(tmp_path / "project") as made:
        yield made
