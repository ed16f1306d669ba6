"""CONTROLLER against python-control's own simulation."""

import control
import numpy as np
import pytest

import bdfault
from tests.engines.loops import assert_engines_agree
from tests.support import close

DT = 0.1
LEAD = control.tf([2, 1], [1, 3])
MIMO = control.tf([[[1], [1, 0]], [[2], [3]]], [[[1, 1], [1, 2]], [[1, 3], [1]]])
SOFT = control.nlsys(None, lambda t, x, u, params: np.tanh(params["k"] * u), inputs=1, outputs=1, params={"k": 2})


def nonlinear(dt):
    update, output = lambda t, x, u, _: 0.5 * np.sin(x) + u, lambda t, x, u, _: x + t * u**2
    return control.nlsys(update, output, states=1, inputs=1, outputs=1, dt=dt)


def response(bd, system, source, **options):
    block = bd.CONTROLLER(bd.clocklist[0], system, inputs=[source], **options)
    assert_engines_agree(bd, 0.5, 2, watch={"u": block}, self_check=False)
    return bdfault.run(bd, 1, {"e": source, "u": block})


@pytest.mark.parametrize("held", [False, True])
@pytest.mark.parametrize("system", [LEAD, control.c2d(control.ss(LEAD), DT, "tustin"), nonlinear(DT), nonlinear(True)])
def test_it_is_the_sampled_system(bd, system, held):
    clock = bd.clock(DT)
    noise = bd.NOISE(clock, 1.0, inputs=[bd.CONSTANT(1.0)])
    run = response(bd, system, bd.ZOH(clock, x0=0.7, inputs=[noise]) if held else noise, x0=0.3)
    sampled = system if system.isdtime() else control.c2d(control.ss(system), DT)
    close(run["u"], np.ravel(control.input_output_response(sampled, run.t, run["e"], 0.3).outputs))


@pytest.mark.parametrize("system", [nonlinear(0), SOFT, control.series(control.ss(LEAD), SOFT), control.tf(3, 1)])
def test_a_continuous_system_has_its_own_step_response(bd, system):
    bd.clock(DT)
    run = response(bd, system, bd.CONSTANT(0.5))
    system = control.ss(system) if isinstance(system, control.LTI) else system
    exact = control.input_output_response(system, run.t, 0.5, solve_ivp_kwargs={"rtol": 1e-10, "atol": 1e-12})
    close(run["u"], np.ravel(exact.outputs), 1e-7)


def test_a_transfer_matrix(bd):
    bd.clock(DT)
    run = response(bd, MIMO, bd.CONSTANT([1.0, -2.0]))
    steps = [[control.forced_response(MIMO[i, j], run.t, 1.0).outputs for j in range(2)] for i in range(2)]
    close(run["u"], np.einsum("ijk,j->ki", steps, [1, -2]))


def loop(bd, system, ideal, **options):
    model, clock = bdfault.Model(0.9, 1, 0, 1, DT, B=0.5), bd.clock(DT)
    plant = bd.PLANT(clock, model)
    seen = bd.IDEAL(clock, model, inputs=[plant]) if ideal else plant
    error = bd.SUM("+-", inputs=[bd.DISTURBANCE(clock, 1.0, onset=DT) if ideal else bd.STEP(DT), seen])
    bd.connect(bd.CONTROLLER(clock, system, inputs=[error], **options), plant, *[seen[1]] if ideal else ())
    return {"x": plant}


@pytest.mark.parametrize("ideal", [False, True])
def test_a_closed_loop_has_no_extra_delay(bd, ideal, caplog):
    watch = loop(bd, control.tf([1, 2], [1, 0]), ideal, latch=not ideal)
    forward = control.c2d(control.tf([1, 2], [1, 0]), DT) * control.tf(0.5, [1, -0.9], DT)
    run = bdfault.run(bd, 2, watch)
    close(run["x"][:, 0], control.forced_response(control.feedback(forward), run.t, 1.0 * (run.t > 0)).outputs)
    assert_engines_agree(bd, 1, 2, watch=watch)
    assert not caplog.text


@pytest.mark.parametrize(
    ("system", "ideal", "latch", "cure"),
    [
        (LEAD, False, False, "latch=True"),
        (LEAD, True, True, "a tick late"),
        (control.c2d(LEAD, 0.2), True, False, r"bd.clock\(system.dt\)"),
        (control.tf([1, 0], 1), True, False, "more zeros than poles"),
        ("lead", True, False, "control.tf"),
        (MIMO, True, False, "a vector of 2"),
    ],
)
def test_a_misfit_is_refused_with_the_cure(bd, system, ideal, latch, cure):
    with pytest.raises(ValueError, match=cure):
        bdfault.run(bd, 1, loop(bd, system, ideal, latch=latch))
