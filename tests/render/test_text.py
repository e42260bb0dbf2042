import pytest
from hypothesis import given
from hypothesis import strategies as st

from kaurysohn.render.text import for_plot


@pytest.mark.parametrize(
    ("text", "width", "lines"),
    [
        ("held-out RMSE / standard deviation", 26, ["held-out RMSE / standard", "deviation"]),
        ("population with housing_median_age", 28, ["population with", "housing_median_age"]),
        ("housing_median_age", 11, ["housing_", "median_age"]),
        ("totalMonthlyCharges", 12, ["totalMonthly", "Charges"]),
        ("one two three four five six", 5, ["one", "two", "… six"]),
    ],
)
def test_labels_wrap_between_words(text, width, lines):
    assert for_plot(text, width).split("\n") == lines


@given(st.text("abC _-/", max_size=60), st.integers(5, 30))
def test_wrapping_loses_no_letter_and_bounds_each_line(text, width):
    lines = for_plot(text, width, most_lines=99).split("\n")
    assert "".join(lines).replace(" ", "") == text.replace(" ", "")
    assert max(map(len, lines)) <= 1.4 * width
