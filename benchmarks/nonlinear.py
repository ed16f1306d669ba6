"""On one core: ekf and ukf against dynamax, and a nonlinear plant with an EKF in a batch against bdsim's engine."""

from timing import best, one_core  # isort: skip

import control
import jax
import jax.numpy as jnp
import numpy as np
from dynamax.nonlinear_gaussian_ssm import ParamsNLGSSM, UKFHyperParams, extended_kalman_filter, unscented_kalman_filter
from scipy.stats import uniform

import bdfault

one_core()
jax.config.update("jax_enable_x64", True)

RUNS, TICKS, DT = 1000, 200, 0.1
WANTED = ["filtered_means", "filtered_covariances"]
BEACONS = [(-20.0, 0.0), (30.0, 10.0), (0.0, 40.0)]


def drive(x, xp):
    east, north, heading, speed = x
    return xp.array([east + DT * speed * xp.cos(heading), north + DT * speed * xp.sin(heading), heading + 0.01, speed])


def ranges(x, xp):
    return xp.array([xp.sqrt((x[0] - east) ** 2 + (x[1] - north) ** 2) for east, north in BEACONS])


def filters():
    """A car with 4 states and 3 ranges. dynamax is compiled, has the data already, and is asked for x and P alone."""
    system = control.nlsys(
        lambda t, x, u, p: drive(x, np), lambda t, x, u, p: ranges(x, np), states=4, inputs=0, outputs=3, dt=DT
    )
    model = bdfault.Model.from_discrete(system, Q=1e-4, R=0.25, x0=[0, 0, 0, 1], P0=0.01)
    rng, y = np.random.default_rng(0), np.empty((RUNS, TICKS, 3))
    x = model.x0[:, None] + 0.1 * rng.normal(size=(4, RUNS))
    for i in range(TICKS):
        x = drive(x, np) + 0.01 * rng.normal(size=x.shape)
        y[:, i] = ranges(x, np).T + 0.5 * rng.normal(size=(RUNS, 3))
    peers = {
        "ekf": lambda params, one: extended_kalman_filter(params, one, output_fields=WANTED),
        "ukf": lambda params, one: unscented_kalman_filter(
            params, one, UKFHyperParams(1.0, 2.0, 0.0), output_fields=WANTED
        ),
    }
    for name, peer in peers.items():
        first = bdfault.estimate(name, model, np.full((1, 3), np.nan))  # dynamax starts from the first prediction
        start, noise = map(jnp.array, (first.x[0], first.P[0])), (jnp.array(model.Q), jnp.array(model.R))
        params = ParamsNLGSSM(*start, lambda x: drive(x, jnp), noise[0], lambda x: ranges(x, jnp), noise[1])
        compiled, data = jax.jit(jax.vmap(lambda one, f=peer, p=params: f(p, one))), jnp.array(y)

        def ours(name=name):
            return bdfault.estimate(name, model, y).x

        def theirs(compiled=compiled, data=data):
            return jax.block_until_ready(compiled(data)).filtered_means

        gap = np.abs(theirs() - ours()).max()
        mine, other = (seconds / RUNS / TICKS * 1e6 for seconds in best(ours, theirs))
        print(f"{name}: bdfault {mine:.2f} µs, dynamax {other:.2f} µs, ratio {other / mine:.2f}, difference {gap:.0e}")


def pendulum():
    system = control.nlsys(
        lambda t, x, u, p: [x[1], -9.81 * np.sin(x[0]) + u[0] / p["m"]],
        lambda t, x, u, p: [np.sin(x[0]), np.cos(x[0]), x[1]],
        states=2,
        inputs=1,
        outputs=3,
        params={"m": 1.0},
    )
    model = bdfault.Model.from_continuous(system, 0.02, Qc=[0, 1e-3], R=1e-4, x0=[2, 0], P0=0.01)
    bd = bdfault.simulator().blockdiagram()
    clock = bd.clock(model.dt)
    plant, ekf = bd.PLANT(clock, model, name="plant"), bd.EKF(clock, model)
    bd.connect(bd.SENSOR(clock, model, inputs=[plant]), ekf.y)
    bd.connect(bd.GAIN(np.array([0.0, -0.5]), inputs=[ekf]), plant.u, ekf.u)
    return bd


def engines(seconds=5, runs=4096):
    """The batch draws a mass for each run and scores it. bdsim's own ``sim.run`` watches and scores nothing."""
    bd = pendulum()
    bdfault.run(bd, 1, {})
    alone, batch = best(
        lambda: bd.runtime.run(bd, T=seconds, graphics=False),
        lambda: bdfault.campaign(
            pendulum, seconds, runs, draw={"plant:m": uniform(0.8, 0.4)}, engine="batch", progress=False
        ),
        rounds=2,
    )
    each = batch / runs
    print(f"A pendulum with an EKF: bdsim {alone:.2f} s, batch {each * 1e3:.2f} ms, ratio {alone / each:.0f}")


if __name__ == "__main__":
    filters()
    engines()
