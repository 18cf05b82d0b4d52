import pytest

from mdg_ros.wording import text_cell


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1", "@SUM(A1)", "\tx", "\r=1", "  =1"])
def test_what_could_be_a_formula_is_marked_as_text(text):
    assert text_cell(text) == f"'{text}"


@pytest.mark.parametrize("text", ["", "s-1", "a=b", "Süd 3"])
def test_other_text_is_left_alone(text):
    assert text_cell(text) == text
