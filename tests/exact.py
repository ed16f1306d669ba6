"""Textbook filters in 200-digit arithmetic, in which no prior is too wide."""

import decimal
from decimal import Decimal

import numpy as np

UNBOUNDED = Decimal(10) ** 70  # the variance of what has no prior


def precise(function):
    def wrapped(*arguments, **options):
        with decimal.localcontext(prec=200):
            return function(*arguments, **options)

    return wrapped


def exact(array):
    return np.vectorize(Decimal, [object])(np.asarray(array, dtype=float))


def inverse_and_determinant(S):
    m, determinant = len(S), Decimal(1)
    work = np.hstack([S, exact(np.eye(m))])
    for j in range(m):
        determinant, row = determinant * work[j, j], work[j] / work[j, j]
        work = work - np.outer(work[:, j], row)
        work[j] = row
    return work[:, m:], determinant


def update(x, P, C, R, y):
    """The new x and P, the NIS, each channel's score, and the logarithm of the likelihood."""
    seen, score = ~np.isnan(y), np.zeros(len(y))
    if not seen.any():
        return x, P, 0, score, Decimal(0)
    C, r = C[seen], exact(y[seen]) - C[seen] @ x
    weight, determinant = inverse_and_determinant(C @ P @ C.T + R[np.ix_(seen, seen)])
    K, nis = P @ C.T @ weight, r @ weight @ r
    score[seen] = weight @ r / np.sqrt(weight.diagonal())
    return x + K @ r, P - K @ C @ P, nis, score, -(nis + determinant.ln(decimal.Context(30))) / 2


def merge(weights, beliefs):
    x = sum(w * x for w, (x, _) in zip(weights, beliefs, strict=True))
    return x, sum(w * (P + np.outer(mean - x, mean - x)) for w, (mean, P) in zip(weights, beliefs, strict=True))


def columns(rows):
    return [np.array(column, dtype=float) for column in zip(*rows, strict=True)]


@precise
def kalman(model, y, *, free=False):
    """x, P, NIS and score at each tick. With ``free``, d and f are noise without bound."""
    x, P, rows = exact(model.x0), exact(model.P0), []
    for k, row in enumerate(y, 1):
        A, _, C, _, E, F, Q, R = map(exact, model.at(k))
        if free:
            Q, R = Q + UNBOUNDED * (E @ E.T), R + UNBOUNDED * (F @ F.T)
        x, P, nis, score, _ = update(A @ x, A @ P @ A.T + Q, C, R, row)
        rows.append((x, P, nis, score))
    return columns(rows)


@precise
def mixture(models, transitions, y):
    """The same for interacting models that start equally likely. Equal rows in ``transitions`` give pseudo-Bayes."""
    transitions, rows = exact(transitions), []
    beliefs, posterior = [(exact(models[0].x0), exact(models[0].P0))] * len(models), exact([1] * len(models))
    for k, row in enumerate(y, 1):
        steps, chances = [], posterior @ transitions
        for j, model in enumerate(models):
            A, _, C, _, _, _, Q, R = map(exact, model.at(k))
            x, P = merge(posterior * transitions[:, j] / chances[j], beliefs)
            steps.append(update(A @ x, A @ P @ A.T + Q, C, R, row))
        best = max(step[-1] for step in steps)
        posterior = chances * [(step[-1] - best).exp(decimal.Context(30)) for step in steps]
        beliefs, posterior = [step[:2] for step in steps], posterior / posterior.sum()
        rows.append((*merge(posterior, beliefs), *steps[0][2:4]))
    return columns(rows)


@precise
def steady_sigma(model, *, free=False):
    """The sigmas after 2⁷⁰ ticks from a known state, by doubling."""
    A, _, C, _, E, _, Q, R = map(exact, model.at(1))
    Q, unit = Q + UNBOUNDED * (E @ E.T) * free, exact(np.eye(len(A)))
    J = C.T @ inverse_and_determinant(R)[0] @ C
    keep = inverse_and_determinant(unit + Q @ J)[0]
    A, P, J = keep @ A, keep @ Q, A.T @ J @ keep @ A
    for _ in range(70):
        keep = inverse_and_determinant(unit + P @ J)[0]
        A, P, J = A @ keep @ A, P + A @ keep @ P @ A.T, J + A.T @ J @ keep @ A
    return np.sqrt(P.diagonal().astype(float))
