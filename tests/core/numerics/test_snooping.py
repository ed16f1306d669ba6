import numpy as np
from numpy.testing import assert_allclose

from bdfault.core.numerics.snooping import snoop


def by_deleting(r, S, threshold):
    kept, z = list(range(len(r))), np.zeros(len(r))
    while kept:
        weight = np.linalg.inv(S[np.ix_(kept, kept)])
        scores = weight @ r[kept] / np.sqrt(weight.diagonal())
        if (scores**2).max() <= threshold:
            z[kept] = scores
            break
        del kept[np.argmax(scores**2)]
    return ~np.isin(np.arange(len(r)), kept), z


def test_equals_deleting_the_worst_channel_in_turn_in_any_units():
    rng = np.random.default_rng(0)
    G = rng.normal(size=(200, 4, 6))
    S, r = (
        G @ G.mT,
        (G @ rng.normal(size=(200, 6, 1)))[..., 0] + rng.normal(0, 30, (200, 4)) * (rng.random((200, 4)) < 0.3),
    )
    units = 10.0 ** rng.uniform(-12, 12, 4)
    outliers, z = snoop(r * units, np.linalg.inv(S) / np.outer(units, units), 9.0)
    expected = [by_deleting(*row, 9.0) for row in zip(r, S, strict=True)]
    assert {0, 1, 2, 3} <= set(outliers.sum(1))
    assert (outliers == [row[0] for row in expected]).all()
    assert_allclose(z, [row[1] for row in expected], atol=1e-8)


def test_a_channel_with_nothing_left_to_be_tested_against_is_not_blamed():
    weight = np.array([[[1.0, -1, 0], [-1, 1, 0], [0, 0, 0]]])
    outliers, z = snoop(np.array([[50.0, 0, 99]]), weight, 9.0)
    assert outliers.tolist() == [[False, True, False]] and not z.any()
