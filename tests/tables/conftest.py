import io

import pytest

from qbandits.tables._options import Options
from qbandits.tables._read import read_table


@pytest.fixture(scope="session")
def table():
    """Read text or bytes as the command line does."""

    def table(content, **options):
        data = content.encode() if isinstance(content, str) else content
        return read_table(io.BytesIO(data), "t.csv", Options(**options, flags=True))

    return table


@pytest.fixture(scope="session")
def read(table):
    """Read a table into lists and one string of notes."""

    def read(content, **options):
        found = table(content, **options)
        return {name: arm.tolist() for name, arm in found.arms.items()}, "\n".join(found.notes)

    return read
