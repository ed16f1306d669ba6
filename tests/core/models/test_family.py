"""One kind of model for arrays, logs and blocks."""

import pickle

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bdfault
from bdfault import Model
from bdfault.core.estimators.kalman import Kalman
from bdfault.core.numerics import covariances
from bdfault.core.offline.series import checked_series
from bdfault.core.offline.stepping import step_through

SYSTEM = control.ss([[0, 1], [0, 0]], [[0], [1]], [[1, 0]], 0)
MODEL = Model.from_continuous(SYSTEM, 0.1, Qc=[0, 0.5], R=4, x0=[1, 2], P0=3)
READY = bdfault.load_model("constant-velocity", q=0.5, r=4)
RNG = np.random.default_rng(0)
LOG = bdfault.Log(np.cumsum(RNG.exponential(0.1, 42)), RNG.normal(0, 2, 42), RNG.normal(size=42))


def by_hand(q):
    """The textbook's matrices for each interval of the log."""
    h = np.r_[0, np.median(np.diff(LOG.t)), np.diff(LOG.t)]
    return MODEL.replace(
        A=lambda k: [[1, h[k]], [0, 1]],
        B=lambda k: [h[k] ** 2 / 2, h[k]],
        Q=lambda k: q * np.array([[h[k] ** 3 / 3, h[k] ** 2 / 2], [h[k] ** 2 / 2, h[k]]]),
    )


def test_a_model_from_python_control_replays_over_uneven_stamps():
    u = np.r_[LOG.u[:1], LOG.u[:-1]]
    out, expected = bdfault.replay("kalman", MODEL, LOG), bdfault.estimate("kalman", by_hand(0.5), LOG.y, u)
    assert_allclose(out.x, expected.x, atol=1e-10)
    assert_allclose(out.P, expected.P, atol=1e-10)
    modes = bdfault.replay("imm", MODEL, LOG, models=[MODEL, MODEL.scaled(100, 1)])
    assert_allclose(modes.x, bdfault.estimate("imm", by_hand(0.5), LOG.y, u, models=[by_hand(0.5), by_hand(50)]).x)
    fits = [bdfault.fit_noise(model, LOG) for model in (MODEL, READY)]
    assert fits[0].R_scale == pytest.approx(fits[1].R_scale)


def test_the_continuous_form_is_kept_only_while_it_is_true():
    for kept in (MODEL.replace(R=1, x0=0), MODEL.discretised(7), pickle.loads(pickle.dumps(MODEL))):
        assert_allclose(kept.discretised(0.03).Q, READY.discretised(0.03).Q)
    assert_allclose(MODEL.scaled(3, 1).discretised(0.03).Q, 3 * READY.discretised(0.03).Q)
    changed = [MODEL.replace(**{name: 2 * getattr(MODEL, name)}) for name in ("A", "B", "Q", "dt")]
    for lost in (*changed, MODEL.replace(E=[0, 1]), Model.from_continuous(SYSTEM, 0.1, Q=1, R=1)):
        assert_allclose(lost.discretised(2 * lost.dt).A, lost.A @ lost.A)
        with pytest.raises(ValueError, match="from_continuous with Qc"):
            bdfault.replay("kalman", lost, LOG)


def test_a_loaded_model_works_elsewhere_or_says_what_it_lacks(tmp_path):
    for use in (bdfault.check, lambda model: bdfault.estimate("kalman", model, LOG.y)):
        with pytest.raises(ValueError, match=r"model\.discretised\(dt\)"):
            use(READY)
    (tmp_path / "model.toml").write_text("dt = 0.1\nA = 0.9\nC = 1\nQ = 0.5\nR = 4")
    loaded, same = bdfault.load_model(tmp_path / "model.toml"), Model(0.9, 1, 0.5, 4, 0.1)
    assert_array_equal(bdfault.estimate("kalman", loaded, LOG.y).x, bdfault.estimate("kalman", same, LOG.y).x)
    assert str(bdfault.check(loaded)) == str(bdfault.check(same))

    bd = bdfault.simulator().blockdiagram()
    filt = bd.KALMAN(bd.clock(0.25), READY, inputs=[bd.CONSTANT(3.0)])
    expected = bdfault.estimate("kalman", READY.discretised(0.25), [3] * 4).x
    assert_allclose(bdfault.run(bd, T=1, watch={"x": filt})["x"][1:], expected)


def test_what_a_loaded_or_fitted_model_tells_of_itself():
    assert (READY.continuous, READY.ready, READY.has_x0, READY.has_P0) == (True, True, False, False)
    assert (READY.scaled(2, 3).states, READY.units) == (("position", "velocity"), ("", ""))
    assert_array_equal(READY.scaled(2, 3).matrices.Q, [[0, 0], [0, 1]])
    assert READY.replace(x0=5).has_x0 and READY.replace(x0=5).continuous
    fitted = bdfault.fit_noise(MODEL, LOG).model
    assert (fitted.continuous, fitted.matrices.dt, fitted.states) == (False, 0.1, ("x0", "x1"))
    assert "Qc" in fitted.to_toml() and "dt" not in fitted.to_toml()
    for use in (Model.to_toml, lambda model: model.scaled(1, 1), lambda model: model.discretised(1)):
        with pytest.raises(ValueError, match="varies with time"):
            use(by_hand(1))


@pytest.mark.parametrize("seed", range(5))
def test_noise_that_cancels_in_a_state_leaves_a_sound_covariance(seed):
    a, b, c = np.random.default_rng(seed).uniform(0.5, 3, 3)
    twins = control.ss([[-a, 0, 0], [0, -a, 0], [b * c, -b, 0]], np.zeros((3, 1)), np.eye(3), 0)
    model = Model.from_continuous(twins, 0.3, Qc=np.outer([1, c, 0], [1, c, 0]), R=1)
    assert_allclose(model.Q, np.outer([1, c, 0], [1, c, 0]) * -np.expm1(-0.6 * a) / (2 * a), atol=1e-13)
    assert np.isfinite(bdfault.replay("imm", model, bdfault.Log(LOG.t, np.tile(LOG.y, 3))).x).all()


def test_mending_a_covariance_spares_states_in_small_units():
    sound = np.array([[1, 0.5, 0], [0.5, 1, 0], [0, 0, 0]]) * np.outer([1e12, 1e-12, 1], [1e12, 1e-12, 1])
    stack = np.array([sound, sound, sound])
    stack[0, 2, 2] = -1e-17
    stack[1, 2, 2], stack[1, 0, 2], stack[1, 2, 0] = 1e-34, 1e-3, 1e-3
    covariances.mend(stack)
    assert_allclose(stack, [sound] * 3, rtol=1e-14)


def test_the_loop_shows_every_state_unless_it_may_leap():
    estimator, y, seen = Kalman(READY.discretised(1)), RNG.normal(size=200), []
    step_through(estimator, checked_series(estimator, y, None, {}), lambda i, state, out: seen.append((i, out.x)))
    assert [i for i, _ in seen] == list(range(200))
    assert_allclose([x for _, x in seen], bdfault.estimate("kalman", estimator.model, y).x, atol=1e-12)
