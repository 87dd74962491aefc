import pytest
from equations.passive import write_distorted_mesh


@pytest.fixture(scope="session")
def distorted(tmp_path_factory):
    """The mesh table of a case on a distorted mesh."""
    return write_distorted_mesh(tmp_path_factory.mktemp("mesh") / "distorted.vtu")
