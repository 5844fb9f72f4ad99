import pytest

from tests.vehicle_sim.files.samples import Reader


@pytest.fixture
def read(tmp_path):
    return Reader(tmp_path)
