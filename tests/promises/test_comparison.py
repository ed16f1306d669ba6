"""The comparison passes what breaks no caller, and nothing else."""

import copy
import json
from pathlib import Path

import pytest

from tests.promises.comparison import broken
from tests.promises.interface import signature

RECORD = json.loads((Path(__file__).parent / "0.1.0" / "interface.json").read_text("utf-8"))


@pytest.mark.parametrize(
    ("new", "kept"),
    [
        (lambda a, b=1, *, c=2, **options: 0, True),
        (lambda a, b=1, d=0, *, e=0, c=2, **more: 0, True),
        (lambda a=0, b=1, c=2, **options: 0, True),
        (lambda b, a=1, *, c=2, **options: 0, False),
        (lambda a, d=0, b=1, *, c=2, **options: 0, False),
        (lambda a, b=3, *, c=2, **options: 0, False),
        (lambda a, b, *, c=2, **options: 0, False),
        (lambda a, *, b=1, c=2, **options: 0, False),
        (lambda a, /, b=1, *, c=2, **options: 0, False),
        (lambda x, b=1, *, c=2, **options: 0, False),
        (lambda a, b=1, **options: 0, False),
        (lambda a, b=1, *, c=2: 0, False),
        (lambda a, b=1, *, c=2, d, **options: 0, False),
    ],
)
def test_signatures(new, kept):
    old, new = ({"signature": {"f": signature(f)}} for f in (lambda a, b=1, *, c=2, **options: 0, new))
    assert (not broken(old, new)) == kept


@pytest.mark.parametrize(
    ("rule", "place", "change", "kept"),
    [
        ("names", "bdfault", lambda names: ["smooth", *names], True),
        ("start", "outputs of KALMAN", lambda ports: [*ports, "new"], True),
        ("start", "outputs of KALMAN", lambda ports: ["new", *ports], False),
        ("start", "outputs of KALMAN", lambda ports: ports[::-1], False),
        ("same", "inputs of KALMAN", lambda ports: [*ports, "new"], False),
        ("same", "inputs of KALMAN", lambda ports: ports[::-1], False),
        ("order", "Outcome.columns", lambda names: [names[0], "new", *names[1:]], True),
        ("order", "Outcome.columns", lambda names: names[::-1], False),
        ("fewer", "required by bdfault fit", lambda flags: flags[1:], True),
        ("fewer", "required by bdfault fit", lambda flags: [*flags, "new"], False),
        ("any or names", "choices of bdfault land --engine", lambda _: None, True),
        ("any or names", "choices of bdfault land --engine", lambda choices: choices[1:], False),
        ("any or names", "choices of bdfault land --aircraft", lambda _: ["discrete"], False),
    ],
)
def test_additions_and_reorderings(rule, place, change, kept):
    found = copy.deepcopy(RECORD)
    found[rule][place] = change(found[rule][place])
    assert len(broken(RECORD, found)) == (not kept)


def test_the_loss_of_any_one_thing_in_the_record_is_seen():
    assert not broken(RECORD, RECORD)
    for rule, places in RECORD.items():
        for place, old in places.items():
            promised = {rule: {place: old}}
            assert broken(promised, {}) == [f"{place} is gone"]
            for i in range(len(old) if isinstance(old, list) and rule != "fewer" else 0):
                assert broken(promised, {rule: {place: old[:i] + old[i + 1 :]}}), (place, old[i])
