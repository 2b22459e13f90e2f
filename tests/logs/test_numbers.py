"""Decimal marks, thousands marks, and cells that are not numbers."""

import numpy as np
import pytest

from precompute.errors import LogError
from tests.logs.exports import breaks, read


def column(folder, cells, separator=";", **options):
    rows = "".join(f'"{cell}"{separator}1\n' for cell in cells)
    return read(folder, f"a{separator}b\n{rows}", ["a", "b"], **options)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["21,5", "1.234", "1.234.567,5", "800"], [21.5, 1234, 1234567.5, 800]),
        (["1,234", "121.5", "12,345.5"], [1234, 121.5, 12345.5]),
        (["1,234", "0,125"], [1.234, 0.125]),
        (["1\u00a0234,5", "1'000", ",5"], [1234.5, 1000, 0.5]),
        (["−3.5", "(2.5)", "4-", "+1e-3", "１２"], [-3.5, -2.5, -4, 0.001, 12]),
        (["1,5E+03", "2"], [1500, 2]),
        (["21,5 °C", "-3 °C"], [21.5, -3]),
        (["50%", "7.5%"], [50, 7.5]),
        (["ON", "off", "True"], [1, 0, 1]),
    ],
)
def test_spellings(tmp_path, cells, expected):
    assert column(tmp_path, cells).values[:, 0].tolist() == expected


@pytest.mark.parametrize(("cell", "point", "comma"), [("1.234", 1.234, 1234), ("1,234", 1234, 1.234)])
def test_a_mark_that_could_be_either_needs_the_option(tmp_path, cell, point, comma):
    with pytest.raises(LogError, match=rf"row 3: a is '{cell}'.*--decimal"):
        column(tmp_path, ["900", cell])
    assert column(tmp_path, ["900", cell], decimal=".").values[1, 0] == point
    assert column(tmp_path, ["900", cell], decimal=",").values[1, 0] == comma


def test_between_commas_a_point_is_decimal(tmp_path):
    assert column(tmp_path, ["900", "1.234"], ",").values[1, 0] == 1.234


@pytest.mark.parametrize(
    "cells",
    [
        ["21,5", "21.5"],
        ["21,5", "21.125"],
        ["21.5", "21,125"],
        ["1", "about 2"],
        ["2 kW", "800 W"],
        ["1", "2 k"],
    ],
)
def test_a_cell_that_would_be_misread_is_refused(tmp_path, cells):
    with pytest.raises(LogError, match=f"row 3: a is '{cells[1]}'"):
        column(tmp_path, cells)


@pytest.mark.parametrize("cell", ["", " ", "NaN", "-inf", "n/a", "#DIV/0!", "Bad", "-"])
def test_a_missing_value_drops_both_its_transitions(tmp_path, cell):
    log = column(tmp_path, ["1", "2", cell, "4", "5"])
    np.testing.assert_array_equal(log.values[:, 0], [1, 2, np.nan, 4, 5])
    assert breaks(log) == [1, 2]
