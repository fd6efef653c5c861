import pytest

from benchmarks import write_suite


@pytest.fixture
def suite(tmp_path):
    return write_suite(tmp_path)


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"
