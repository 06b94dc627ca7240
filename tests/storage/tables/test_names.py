import polars as pl
import pytest

from polycover.core.errors import InputError
from polycover.storage.tables import identifier_like
from polycover.storage.tables.names import find_columns, split_names

NAMES = ["Floor area", "T", "t", "risk [1]", "risk [2]", "cost, net", "cost"]


def test_names_match_despite_case_and_spaces():
    found = find_columns([" floor  AREA", "t", "T", "Risk [2]"], NAMES)
    assert found == ["Floor area", "t", "T", "risk [2]"]


@pytest.mark.parametrize(
    ("wanted", "message"),
    [
        (["flor area"], "Did you mean 'Floor area'"),
        (["risk"], r"ambiguous.*'risk \[1\]', 'risk \[2\]'"),
        (["cost", "COST"], "both name"),
    ],
)
def test_unusable_names(wanted, message):
    with pytest.raises(InputError, match=message):
        find_columns(wanted, NAMES)


def test_names_may_hold_commas():
    assert split_names("T, cost, net,cost,typo,", NAMES) == ["T", "cost, net", "cost", "typo"]


def test_identifiers_are_told_from_measurements():
    squares = [float(i * i) for i in range(20)]
    frame = pl.DataFrame(
        {
            "row": [float(i) for i in range(20)],
            "customerId": squares,
            "name": [f"n{i}" for i in range(20)],
            "paid": squares,
            "group id": [1.0, 2.0] * 10,
            "town": ["a", "b"] * 10,
        }
    )
    assert identifier_like(frame) == ["row", "customerId", "name"]
    assert identifier_like(frame.head(2)) == []
