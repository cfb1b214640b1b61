import numpy as np
import pytest

from copulatrade.errors import InputError


def make_price_text(*cells):
    return "Date\tKO\n" + "".join(f"2020-01-{day:02}\t{cell}\n" for day, cell in enumerate(cells, 1))


@pytest.mark.parametrize(
    "cell",
    [
        *("$123,456.5", "1,23,456.50", "123.456,5", "123 456,5 €", "123\u202f456,50", "123'456.5"),
        *("R$ 123.456,50", "USD 123456.5", "123456.5p", "1.234565E+05", "1,234565E+05", '="123456.5"'),
    ],
)
def test_currency_symbols_and_digit_grouping_are_parsed(read, cell):
    assert read(make_price_text(cell)).prices["KO"].tolist() == [123456.5]


@pytest.mark.parametrize(
    "cell", ["", "null", "-", "\u2014", "#N/A", "#N/A N/A", "N/A", "NaN", ".", "n.a.", "#NV"]
)
def test_missing_value_tokens_parse_as_nan(read, cell):
    assert read(make_price_text("1.5", cell, "2.5")).prices["KO"].tolist() == [1.5, 2.5]


@pytest.mark.parametrize(
    ("cells", "prices"),
    [
        (("1,234", "999.5"), [1234, 999.5]),
        (("1,234", "0,999"), [1.234, 0.999]),
        (("1.234", "999,5"), [1234, 999.5]),
    ],
)
def test_decimal_mark_is_inferred_from_one_cell(read, cells, prices):
    np.testing.assert_array_equal(read(make_price_text(*cells)).prices["KO"], prices)


def test_decimal_mark_is_inferred_from_another_column(read):
    assert read("Datum;Kurs;Hoch\n02.01.2020;1.234;1.240,5").prices.iloc[0, 0] == 1234


@pytest.mark.parametrize("cells", [("1.5", "2,5"), ("1.5", "1,23,4.5"), ("1,234", "1,235")])
def test_conflicting_or_ambiguous_decimal_marks_are_rejected(read, cells):
    with pytest.raises(InputError, match="--decimal"):
        read(make_price_text(*cells))
