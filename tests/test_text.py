import pytest
from hypothesis import given
from hypothesis import strategies as st

from qbandits._text import printable, table


@pytest.mark.parametrize(
    "name", ["<script>", "=1+1", "$x$", "007", "NA", "São Paulo", "東京", "a\\b", "👩\u200d🔬"]
)
def test_ordinary_text_is_untouched(name):
    assert printable(name) == name


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("a\tb\r\n", r"a\tb\r\n"),
        ("\x1b[2J\x9b", r"\x1b[2J\x9b"),
        ("\u202egnp.exe", r"\u202egnp.exe"),
        ("\udc80\u2028\uffff", r"\udc80\u2028\uffff"),
    ],
)
def test_hidden_characters_are_spelled_out(text, shown):
    assert printable(text) == shown


@given(st.text(st.characters()))
def test_any_text_becomes_one_encodable_line(text):
    shown = printable(text)
    assert len(f"[{shown}]".encode().decode().splitlines()) == 1
    assert printable(shown) == shown


def test_columns_line_up_by_display_width():
    rows = [("arm", "n"), ("東京", "1"), ("Sa\u0303o", "20"), ("a\nb", "300")]
    assert table(rows, "<>").split("\n") == [
        "arm     n",
        "東京    1",
        "Sa\u0303o    20",
        r"a\nb  300",
    ]
