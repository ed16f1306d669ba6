"""estimate("kalman") against FilterPy, simdkalman and dynamax, with 4 states and 4 measurements in float64."""

from timing import best, one_core  # isort: skip

import jax
import numpy as np
import simdkalman
from dynamax.linear_gaussian_ssm import inference, lgssm_filter
from filterpy.kalman import KalmanFilter

import bdfault

one_core()
jax.config.update("jax_enable_x64", True)

AIRCRAFT = bdfault.Airframe().model().replace(C=np.eye(4), R=0.16, Q=0.0081, B=None, E=None, x0=0)
MODELS = {
    "settles (the aircraft)": AIRCRAFT,
    "never settles (two straight tracks, Q = 0)": AIRCRAFT.replace(A=np.kron(np.eye(2), [[1, 0.025], [0, 1]]), Q=0),
}


def filterpy(model, y):
    peer = KalmanFilter(4, 4)
    peer.x, peer.P, peer.F, peer.H, peer.Q, peer.R = map(
        np.array, (model.x0, model.P0, model.A, model.C, model.Q, model.R)
    )
    means = np.empty_like(y)
    for i, row in enumerate(y):
        peer.predict()
        peer.update(row)
        means[i] = peer.x
    return means


def first_prior(model):
    return model.A @ model.x0, model.A @ model.P0 @ model.A.T + model.Q


def simd(model, y):
    mean, covariance = first_prior(model)
    peer = simdkalman.KalmanFilter(model.A, model.Q, model.C, model.R)
    return peer.compute(y, 0, mean, covariance, smoothed=False, filtered=True, observations=False).filtered.states.mean


def dynamax(model, y):
    """Compiled, with the data already in JAX's hands, and asked for the means alone."""
    params = inference.make_lgssm_params(
        *map(jax.numpy.array, (*first_prior(model), model.A, model.Q, model.C, model.R))
    )
    compiled, data = jax.jit(jax.vmap(lambda one: lgssm_filter(params, one).filtered_means)), jax.numpy.array(y)
    return lambda: compiled(data).block_until_ready()


def race(title, model, y, peers):
    def ours():
        return bdfault.estimate("kalman", model, y).x

    gaps = [np.abs(peer() - ours()).max() for peer in peers.values()]
    mine, *theirs = (seconds / y[..., 0].size * 1e6 for seconds in best(ours, *peers.values(), rounds=3))
    print(f"  {title}: bdfault {mine:.3g} µs a step")
    for name, time, gap in zip(peers, theirs, gaps, strict=True):
        print(f"    {name} {time:.3g} µs, ratio {time / mine:.2f}, largest difference {gap:.0e}")


def main():
    rng = np.random.default_rng(0)
    for name, model in MODELS.items():
        print(f"A model whose covariance {name}")
        y = rng.normal(size=(20_000, 4))
        race("one series of 20,000", model, y, {"FilterPy": lambda model=model, y=y: filterpy(model, y)})
        for ticks in (100, 1000):
            y = rng.normal(size=(2000, ticks, 4))
            peers = {"simdkalman": lambda model=model, y=y: simd(model, y), "dynamax": dynamax(model, y)}
            race(f"2,000 series of {ticks:,}", model, y, peers)
    print("The aircraft with a matrix that is a function of the tick")
    y, varying = rng.normal(size=(5000, 4)), AIRCRAFT.replace(A=lambda k: AIRCRAFT.A)
    race("one series of 5,000", varying, y, {"FilterPy": lambda: filterpy(AIRCRAFT, y)})


if __name__ == "__main__":
    main()
