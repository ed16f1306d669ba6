"""``fit_noise()``: the scale of Q, and each channel's of R, that make a log most likely once its faults are left out.

Gated filters over a grid of settings give a start that faults cannot move. Their residuals say what to leave out, and
the rest is fitted by maximum likelihood. With a ready model each further channel has a wandering offset during the fit,
so that no disagreement between sensors is taken for noise.
"""

import dataclasses

import numpy as np

from bdfault.core.models.extras import EXTRAS, used
from bdfault.core.models.model import Model
from bdfault.core.numerics import arguments
from bdfault.core.numerics.linalg import Array, sandwich
from bdfault.logs.aligning import on_time
from bdfault.logs.likelihood import Cleared, Likelihood
from bdfault.logs.log import Log, require_log
from bdfault.logs.models import READY, load_model, suited
from bdfault.logs.offsets import Choice, Offset, find_offsets, with_offsets
from bdfault.logs.replaying import replay
from bdfault.logs.samples import least_variance, noise_variance, samples, wild_starts
from bdfault.logs.screening import faults_among
from bdfault.logs.start import Start
from bdfault.logs.stuck import stuck_samples
from bdfault.logs.verdict import Verdict

ROWS = 50_000

_DECADES = np.arange(-20.0, 2.1, 0.5)  # of Q, from where it weighs the same as the samples' roughness
_QUIETER = (1.0, 0.05)  # R as a share of that roughness, some of which may be the signal's
_NO_WORSE = 1.92  # the drop in log likelihood at the ends of a 95% interval
_BETTER = 5.0  # the gain in log likelihood that is worth a further state
_FEWEST = 10
_ROUNDS = 3
_MOST_FREE = 6  # channels. More keep the ratios of their roughness, since the work grows with the number of factors
_STRETCHES = 10
_PAUSE = 1000  # times the interval that nine in ten stay within
_CHOOSING = 5000  # rows that show which ready model suits a log
_NEXT_TO_NOTHING = 1e-6


@dataclasses.dataclass(frozen=True)
class NoiseFit:
    """What :func:`fit_noise` returns."""

    Q_scale: float
    R_scale: float  #: the geometric mean of ``R_scales``
    log_likelihood: float  #: of the samples that were fitted
    model: Model  #: with the scales applied, and a state for each offset
    verdicts: list[Verdict]  #: on a Kalman filter with that model and without the faults, one for each channel
    notes: tuple[str, ...]
    R_scales: Array  #: one for each channel
    offsets: list[Offset]
    base: Model  #: ``model`` without the offsets


def fit_noise(model: Model, log: Log, *, rows: int = ROWS, spread: bool = False, offsets: Choice = None) -> NoiseFit:
    """Fit a factor on Q and one on each channel's R by maximum likelihood, with spikes and episodes left out.

    It uses at most ``rows`` rows. These are the first ones, or with ``spread`` ten stretches from all over the log. The
    filter starts with a very large covariance, whatever the model's ``P0``. ``offsets`` is as in :func:`replay`.

    The result has the fitted ``model``, the factors ``Q_scale`` and ``R_scales``, each channel's ``verdicts`` on
    whether its residuals are white and of the right size, and ``notes`` on what was left out.
    """
    given = suited(model, require_log(log))
    model, log = given._with(**dict.fromkeys(EXTRAS)), on_time(log, given)
    stuck = stuck_samples(log, model.at(1).C)
    found = find_offsets(model, log._without(stuck | log.injected), offsets)
    problem = _Problem(model, log, stuck, rows, spread)
    setting, cleared = problem.solved()
    log_likelihood, notes = problem.assessed(setting, cleared)

    Q_scale, R_scales = float(setting[0] * problem.Q_scale), setting[-model.n_outputs :] * problem.R_scales
    R_scales[~problem.live] = (R_scale := float(np.exp(np.log(R_scales[problem.live]).mean())))
    base, part = _scaled(model, Q_scale, R_scales), problem.log
    faults = cleared.samples & problem.live
    for name, count, total in zip(log.channels, faults.sum(0), np.isfinite(part.y).sum(0), strict=True):
        notes += [f"The fit leaves out {count:,} of the {total:,} samples of {name} as faults."] * bool(count)
    notes += [f"{name} is stuck, so its noise is not fitted." for name in np.array(log.channels)[~problem.live]]
    wide, names = base._with(has_x0=False, has_P0=False), [offset.channel for offset in found]
    kept = part._without(cleared.samples & problem.live)
    verdicts = replay("kalman", wide, kept, offsets=names or False).verdicts
    if given.uncertain:
        notes.append(f"The fit takes {', '.join(given.uncertain)} as known, so their errors count as noise.")
    base = base._with(**used(given))
    fitted = with_offsets(base, log.channels, found)
    return NoiseFit(Q_scale, R_scale, log_likelihood, fitted, verdicts, (*problem.notes, *notes), R_scales, found, base)


def likeliest_model(log: Log) -> str:
    """The ready model that explains a log best, with its faults at a fixed cost. The simpler wins a close call."""
    stuck, scores = stuck_samples(log, np.ones((len(log.channels), 1))), {}
    for name, states in READY.items():
        problem = _Problem(suited(load_model(name, q=1, r=1), log), log, stuck, _CHOOSING, True, order=len(READY))
        scores[name] = problem.first_guess()[0] - _BETTER * len(states)
    return max(scores, key=scores.__getitem__)


class _Problem:
    """The rows to fit, and a model whose noise is of their size, so that all its factors are near 1."""

    def __init__(self, model: Model, log: Log, stuck: Array, rows: int, spread: bool, order: int = 0) -> None:
        chosen, self.notes = _chosen_rows(log, arguments.whole(rows, "rows", _FEWEST), spread)
        self.log, n = log._rows(chosen), model.n_states
        self.known = Cleared(
            (stuck | wild_starts(log))[chosen], (np.diff(chosen, prepend=0) > 1) | _after_gaps(self.log.t)
        )
        sound = self.log._without(self.known.samples)
        if (np.isnan(self.log.y).all(0)).any():
            raise ValueError(f"a channel has no sample in the first {len(chosen):,} rows: raise --fit-rows")
        every = [samples(sound, i) for i in range(model.n_outputs)]
        self.live = np.array([y.size > 0 for _, y in every])
        if not any(y.size and np.ptp(y) for _, y in every):
            raise ValueError("the measurements never change, so there is no noise to fit: choose another column")
        given = model.R.diagonal()
        rough = np.array([noise_variance(t, y) if y.size else 0.0 for t, y in every])
        usable = (rough > 0) & (given > 0)
        self.R_scales = np.divide(rough, given, out=np.ones(len(given)), where=usable)
        if usable.any():
            self.R_scales[~usable] = self.R_scales[usable].max()
        self.Q_scale = _balance(_scaled(model, 1.0, self.R_scales), self.log)
        sized = _scaled(model, self.Q_scale, self.R_scales)
        loose = find_offsets(model, sound, model.ready)
        groups = np.r_[np.zeros(n, int), 1 : len(loose) + 1]
        self._likelihood = Likelihood(with_offsets(sized, log.channels, loose), self.log, groups, order or n)
        if (count := self._likelihood.counted(self.known).sum()) < _FEWEST:
            raise ValueError(
                f"a fit needs {_FEWEST} samples after the first {order or n}, but the log has {count}: give --model, "
                "--q and --r to replay it without one"
            )
        floors = [least_variance(y) / size if size else 1.0 for (_, y), size in zip(every, rough, strict=True)]
        self._least = np.r_[
            10 ** (_DECADES[0] - 2), [_NEXT_TO_NOTHING] * len(loose), np.maximum(floors, _NEXT_TO_NOTHING)
        ]
        self._channels, self._free = len(given), len(given) <= _MOST_FREE
        kinds = np.unique(np.repeat([0, 1, 2], [1, len(loose), len(given)]), return_inverse=True)[1]
        self._tied = np.arange(len(kinds)) if self._free else kinds

    def first_guess(self) -> tuple[float, Array, Array]:
        """The best of a grid of gated filters: its log likelihood, its setting, and its normalised residuals."""
        settings = np.ones((len(_QUIETER), len(_DECADES), len(self._least)))
        settings[..., 0], settings[..., -self._channels :] = 10**_DECADES, np.reshape(_QUIETER, (-1, 1, 1))
        settings = np.maximum(settings.reshape(-1, len(self._least)), self._least)
        heights, z = self._likelihood.gated(settings, self.known)
        if not np.isfinite(heights).any():
            raise ValueError("the model explains the log exactly, or not at all, so there is no noise to fit")
        best = heights.argmax()
        return float(heights[best]), settings[best], z[..., best]

    def solved(self) -> tuple[Array, Cleared]:
        _, setting, z = self.first_guess()
        cleared = faults_among(z, self.known)
        for left in reversed(range(_ROUNDS)):
            if self._likelihood.counted(cleared).sum() < _FEWEST:
                cleared = self.known
            setting = self._likelihood.maximum(setting, self._least, self._tied, cleared)
            if not left:
                break
            again = faults_among(self._likelihood.gated(setting[None], self.known)[1][..., 0], self.known)
            if (again.samples != cleared.samples).sum() <= 0.1 * (cleared.samples & ~self.known.samples).sum():
                break
            cleared = again
        return setting, cleared

    def assessed(self, setting: Array, cleared: Cleared) -> tuple[float, list[str]]:
        """The log likelihood, and a note for each noise that the log could do without."""
        names = {0: "Q"} | {
            i - self._channels: "R" if self._channels == 1 else f"the R of {self.log.channels[i]}"
            for i in np.flatnonzero(self.live & self._free).tolist()
        }
        settings = np.tile(setting, (len(names) + 1, 1))
        settings[np.arange(1, len(settings)), list(names)] *= [1e-20, *[1e-3] * (len(names) - 1)]
        if len(names) == 2:  # with one channel only the ratio counts, so Q must outweigh R however small it was
            settings[-1, 0] = 1e6
        found = self._likelihood.plain(settings, cleared)
        peak = float(found.log_likelihood[0])
        loose = [
            name for name, height in zip(names.values(), found.rescaled[1:], strict=True) if height > peak - _NO_WORSE
        ]
        return peak, [f"The log is about as likely with {name} = 0, so it does not pin that down." for name in loose]


def _chosen_rows(log: Log, rows: int, spread: bool) -> tuple[Array, list[str]]:
    if len(log) <= rows:
        return np.arange(len(log)), []
    if not spread:
        return np.arange(rows), [f"The fit uses the first {rows:,} of {len(log):,} rows: --fit-rows changes that."]
    length = rows // _STRETCHES
    chosen = (np.linspace(0, len(log) - length, _STRETCHES).astype(int)[:, None] + np.arange(length)).ravel()
    seen, all_told = np.isfinite(log.y[chosen]).sum(0), np.isfinite(log.y).sum(0)
    if (seen < np.minimum(_FEWEST * _STRETCHES, all_told)).any():  # a slow channel needs longer stretches
        return _chosen_rows(log, 2 * rows, spread)
    return chosen, [f"The fit uses {len(chosen):,} of {len(log):,} rows, from all over: --fit-rows changes that."]


def _after_gaps(t: Array) -> Array:
    """The rows that follow a pause in the logging, over which nothing says that the model held."""
    steps = np.diff(t, prepend=t[0])
    return steps > _PAUSE * np.quantile(steps[steps > 0], 0.9) if steps.any() else steps > 0


def _scaled(model: Model, Q: float, R: Array) -> Model:
    scaled = model.scaled(Q, 1.0)
    return scaled.replace(R=scaled.R * np.sqrt(np.outer(R, R)))


def _balance(model: Model, log: Log) -> float:
    """The factor on Q with which it adds as much to the measurements as R does."""
    step = Start(model._with(has_x0=False), log).usual
    reached = step.Q
    for _ in range(model.n_states - 1):
        reached = sandwich(step.A, reached) + step.Q
    process, sensor = sandwich(step.C, reached).trace(), step.R.trace()
    if not (process > 0 and sensor > 0):
        raise ValueError("a fit scales Q and R, so both must reach the measurements: give each a rough size above 0")
    return float(sensor / process)
