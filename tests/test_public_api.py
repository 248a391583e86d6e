"""A program written against a release keeps working."""

import json

import pytest

from .public_api import RECORD, describe

RECORDED = json.loads(RECORD.read_text())


def positional(parameters):
    return [each for each in parameters if not each.startswith(("*", "..."))]


def accepts_every_call(new, old):
    """Tell whether a signature only adds parameters with defaults, after the old ones."""
    if old is None or new is None:
        return old is None
    added = set(new) - set(old)
    return (
        positional(new)[: len(positional(old))] == positional(old)
        and set(old) <= set(new)
        and all("=" in each or each.startswith(("**", "...")) for each in added)
    )


def test_every_recorded_call_still_works():
    current = describe()
    assert not RECORDED.keys() - current.keys()
    assert not [key for key, old in RECORDED.items() if not accepts_every_call(current[key], old)]


def test_every_public_name_is_recorded():
    assert describe() == RECORDED, "If you mean to keep it, run python -m tests.public_api."


@pytest.mark.parametrize(
    ("new", "accepted"),
    [
        (["a", "b=1", "d=0", "*c=2", "*e=None"], True),
        (["b=1", "a", "*c=2"], False),
        (["a", "b=5", "*c=2"], False),
        (["a", "*b=1", "*c=2"], False),
        (["a", "b=1"], False),
        (["a", "b=1", "*c=2", "*needed"], False),
    ],
)
def test_what_counts_as_a_break(new, accepted):
    assert accepts_every_call(new, ["a", "b=1", "*c=2"]) == accepted
