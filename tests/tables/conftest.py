import io

import pytest

from qbandits.tables._options import Options
from qbandits.tables._read import read_table


@pytest.fixture(scope="session")
def read():
    """Read text or bytes as the command line does, into lists and one string of notes."""

    def read(content, **options):
        data = content.encode() if isinstance(content, str) else content
        table = read_table(io.BytesIO(data), "t.csv", Options(**options, flags=True))
        return {name: arm.tolist() for name, arm in table.arms.items()}, "\n".join(table.notes)

    return read
