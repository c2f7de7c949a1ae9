import pytest

from pptest.patterns import matching

NAMES = ["g1", "g2", "G10", "dose[T.5 mg]", "dose[T.10 mg]"]


@pytest.mark.parametrize(
    ("pattern", "strict", "loose"),
    [
        ("g*", [0, 1], [0, 1]),
        ("g??", [], [2]),
        ("g[12]", [], [0, 1]),
        ("dose[T.?0*", [4], [4]),
        ("*mg]", [3, 4], [3, 4]),
    ],
)
def test_brackets_and_letter_case_count_only_for_files(pattern, strict, loose):
    assert (matching(pattern, NAMES), matching(pattern, NAMES, loosely=True)) == (strict, loose)
