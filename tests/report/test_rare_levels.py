import numpy as np
import pytest

from vbmi_cli.report.rare_levels import RareLevels
from vbmi_cli.survey.data import Column


def category(name, *levels, labels=()):
    return Column(name, "nominal", np.empty(0), np.empty(0, bool), levels, level_labels=labels)


COLUMNS = [
    category("age", "1", "2", "7", labels=("Young", "Old", "Ancient")),
    category("wage", "1", "2", "7"),
    category("job", "cook", "king's wage [clerk]"),
]
RARE = RareLevels({column.name: column for column in COLUMNS}, {"age": [2], "job": [1]})


@pytest.mark.parametrize(
    ("text", "about", "expected"),
    [
        ("age[7]:wage[7]:age[2]", (), "age[a rare level]:wage[7]:age[2]"),
        ("margin(job[king's wage [clerk]])", (), "margin(job[a rare level])"),
        ("job == 'KING''S WAGE [clerk]'", (), "job == '[withheld]'"),
        ("not (age == 7 and wage == 2)", (), "not (age == [withheld] and wage == 2)"),
        ("age is 2 where wage is 7", (), "age is 2 where wage is 7"),
        ("age: 17, 7.5, 0.7, 7%, 7,000 and 7.", (), "age: 17, 7.5, 0.7, 7%, 7,000 and [withheld]."),
        ("age in [2,7]", (), "age in [2,[withheld]]"),
        ("In group 7, wage is constant", ("age", "wage"), "In group [withheld], wage is constant"),
        ("age is Ancient", (), "age is [withheld]"),
        ("7 imputations of wage", (), "7 imputations of wage"),
        ("cut(2|7)", ("age",), "cut(2|[withheld])"),
    ],
)
def test_a_rare_level_is_hidden_and_little_else(text, about, expected):
    assert RARE.hidden(text, about) == expected
