import pytest

from tests.deploy.compose.engine import own_project


@pytest.fixture
def project(request, tmp_path):
    """With the newest Compose that is here, unless the test is marked `with_each_compose`."""
    with own_project(tmp_path / "project", getattr(request, "param", None)) as made:
        yield made
