import gzip
import io
import zipfile

import pytest

from qbandits.tables import _limits, read_arms


def test_a_huge_file_is_refused_by_its_size(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(_limits.BYTES + 1)
    with pytest.raises(ValueError, match="larger than the limit of 1,024 MiB;"):
        read_arms(tmp_path / "huge.csv")


def test_decompression_stops_at_the_limit(read, monkeypatch):
    monkeypatch.setattr(_limits, "BYTES", 2**20)
    # Reading to the end would meet the damage, and report that instead.
    packed = gzip.compress(b"a,1\n" * 2**20)
    with pytest.raises(ValueError, match="limit of 1 MiB once decompressed;"):
        read(packed + b"damage")
    with pytest.raises(ValueError, match="limit of 1 MiB once decompressed, or"):
        read(packed)  # it declares its size


def test_a_workbook_is_refused_by_its_unpacked_size(read, monkeypatch):
    monkeypatch.setattr(_limits, "WORKBOOK_BYTES", 2**20)
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", b" " * 2**21)
    with pytest.raises(ValueError, match="limit of 1 MiB once decompressed"):
        read(data.getvalue())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("arm,v\n" + "".join(f"id{i},1\n" for i in range(10_001)), "10,000 arms"),
        ("x," * 10_001 + "\n" + "1," * 10_001, "10,000 columns"),
        ("arm,v\na,1\n" + "1," * 2**20, "line 3 is longer"),
        ("a,b\n" + "1,2\n" * 15_000, "20,000 values"),
        ("\n" * 20_001, "20,000 lines"),
    ],
    ids=["arms", "columns", "line", "values", "lines"],
)
def test_counts(read, monkeypatch, text, message):
    monkeypatch.setattr(_limits, "VALUES", 20_000)
    with pytest.raises(ValueError, match=message):
        read(text)
