import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bdfault.core.numerics import factors
from bdfault.core.numerics.linalg import SingularError
from tests.support import close, seeds

stacks = st.sampled_from([(), (3,), (40,)])


@given(seeds, stacks, st.integers(1, 5))
def test_a_root_gives_back_a_covariance_of_any_rank_in_any_units(seed, runs, rank):
    rng = np.random.default_rng(seed)
    units, L = 10.0 ** rng.uniform(-12, 12, (4, 1)), rng.normal(size=(*runs, 4, rank))
    for root in (factors.root_of(factors.square(L * units)), factors.triangular(L * units)):
        close(factors.square(root / units), L @ L.mT, 1e-11)


@given(seeds, stacks)
def test_conditioning_equals_the_textbook(seed, runs):
    rng = np.random.default_rng(seed)
    seen, wanted = rng.normal(size=(*runs, 2, 6)), rng.normal(size=(3, 6))
    K, W, root = factors.condition(seen, wanted)
    close(W, np.linalg.inv(np.linalg.cholesky(seen @ seen.mT)))
    close(K, wanted @ np.linalg.pinv(seen))
    close(root @ root.mT, wanted @ wanted.T - K @ seen @ wanted.T)


def test_seeing_the_same_thing_twice_without_noise_is_refused_or_in_a_stack_spoils_one_run():
    twice = np.array([[0.1, 0.7], [0.3, 2.1]])
    with pytest.raises(SingularError):
        factors.condition(twice, np.eye(2))
    K = factors.condition(np.array([twice, np.eye(2)]), np.eye(2))[0]
    assert np.isnan(K[0]).any() and (K[1] == np.eye(2)).all()


@given(seeds, st.integers(0, 3))
def test_elimination_finds_the_rank_in_any_units(seed, rank):
    rng = np.random.default_rng(seed)
    rows, columns = 10.0 ** rng.uniform(-12, 12, 5), 10.0 ** rng.uniform(-12, 12, 3)
    matrix = rng.normal(size=(5, rank)) @ rng.normal(size=(rank, 3))
    kept, inverse, null = factors.eliminate(matrix * np.outer(rows, columns), rows)
    assert (len(kept), len(null)) == (rank, 5 - rank)
    close(inverse * rows * columns[kept, None] @ matrix[:, kept], np.eye(rank))
    close(null * rows / np.abs(null * rows).max(1, keepdims=True) @ matrix, 0)
