import pytest

from deltagrid.files.csv_text import text_cell


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1", "@SUM(A1)", "\tx", "\rx", "  =1+1"])
def test_formulas_become_text(text):
    assert text_cell(text) == "'" + text


@pytest.mark.parametrize("text", ["", "home01", "a=b", "<b>", "Peña, 3º"])
def test_other_text_is_unchanged(text):
    assert text_cell(text) == text
