"""``D u[k]`` and ``D u[k-1]``, against python-control."""

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose

import bdfault
from bdfault import Model

pytestmark = pytest.mark.filterwarnings("error:python-control has")

CONTINUOUS = control.ss([[-1, 2], [-2, -0.5]], [[1, 0], [0.5, 1]], np.eye(2), [[2, 0], [1, -3]])
DISCRETE = control.c2d(CONTINUOUS, 0.1)
U = np.random.default_rng(0).normal(size=(120, 2))
EXACT = control.forced_response(DISCRETE, U=U.T, X0=[1, -1])
X, Y = EXACT.states.T, EXACT.outputs.T
MODEL = Model.from_discrete(DISCRETE, Q=1e-6, R=1e-4, E=[1, 0], x0=[1, -1], feedthrough="current")


def test_a_change_of_timing_brings_a_warning_until_it_is_chosen():
    for make in (
        lambda **timing: Model.from_discrete(DISCRETE, Q=1, R=1, **timing),
        lambda **timing: Model.from_continuous(CONTINUOUS, 0.1, Qc=1, R=1, **timing),
    ):
        with pytest.warns(UserWarning, match="feedthrough='current'") as caught:
            assert make().feedthrough == "previous"
        assert caught[0].filename == __file__
        with pytest.warns(UserWarning, match="outputs will differ"):
            make(feedthrough="previous").to_control()
        system = make(feedthrough="current").to_control()
        assert_allclose(control.forced_response(system, U=U.T, X0=[1, -1]).outputs.T, Y, atol=1e-12)
        with pytest.raises(ValueError, match="Did you mean 'current'"):
            make(feedthrough="curent")


@pytest.mark.parametrize("name", [name for name in bdfault.ESTIMATORS if name != "ideal"])
def test_exact_data_from_python_control_leave_no_residual(name):
    y = Y[1:40].copy()
    y[5, 1] = np.nan
    out = bdfault.estimate(name, MODEL, y, U[:40])
    assert_allclose(out.x, X[1:40], atol=1e-8)
    assert out.nis.max() < 1e-12


def test_runs_a_varying_D_and_the_ideal_estimator():
    from_rest = MODEL.replace(x0=0)
    y = control.forced_response(DISCRETE, U=U.T).outputs.T[1:]
    for model in (from_rest, from_rest.replace(D=lambda k: MODEL.D)):
        assert bdfault.estimate("kalman", model, [y, y], U).nis.max() < 1e-12
        assert bdfault.estimate("kalman", model, [y, -y], [U, -U]).nis.max() < 1e-12
    growing = Y[1:] + np.arange(1, len(U))[:, None] * (U[1:] @ MODEL.D.T)
    assert bdfault.estimate("kalman", MODEL.replace(D=lambda k: (k + 1) * MODEL.D), growing, U).nis.max() < 1e-12
    assert_allclose(bdfault.estimate("ideal", MODEL, X[1:], U).x, X[1:])
    assert "kalman" in str(bdfault.check(MODEL))


def test_a_log_and_a_model_file(tmp_path):
    model = Model.from_continuous(CONTINUOUS, 0.1, Qc=1e-6, R=1e-4, P0=1e6, feedthrough="current")
    (tmp_path / "model.toml").write_text(model.to_toml())
    for each in (MODEL.replace(P0=1e6), model, bdfault.load_model(tmp_path / "model.toml")):
        assert_allclose(bdfault.replay("kalman", each, bdfault.Log(EXACT.time, Y, U)).x, X, atol=1e-8)
    noisy = bdfault.Log(EXACT.time, Y + np.random.default_rng(1).normal(0, 0.01, Y.shape), U)
    assert bdfault.fit_noise(model, noisy).R_scale == pytest.approx(1, abs=0.25)


def test_what_cannot_have_that_timing_is_refused():
    with pytest.raises(ValueError, match=r"pass y\[1:\] and all of u"):
        bdfault.estimate("kalman", MODEL, Y, U)
    with pytest.raises(ValueError, match="the same D"):
        bdfault.estimate("imm", MODEL, Y[1:], U, models=[MODEL, MODEL.replace(feedthrough="previous")])
    bd = bdfault.simulator().blockdiagram()
    for block in (bd.SENSOR, bd.KALMAN):
        with pytest.raises(ValueError, match="held before the sample"):
            block(bd.clock(0.1), MODEL)
