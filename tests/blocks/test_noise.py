import numpy as np
import pytest
from scipy.stats import kstest, uniform

import bdfault
from tests.engines.loops import assert_engines_agree
from tests.support import close


def test_noise_is_white_gaussian_and_its_own_in_each_block_channel_and_run(bd):
    clock, level = bd.clock(1), bd.CONSTANT(np.array([1.0, 2.0, 3.0]))
    watch = {name: bd.NOISE(clock, [0.5, 2, 0], name=name, inputs=[level]) for name in "ab"}
    first, second = (bdfault.run(bd, 500, watch, run=run) for run in (0, 1))
    z = np.hstack([(signal[:, :2] - [1, 2]) / [0.5, 2] for signal in (first["a"], first["b"], second["a"])])
    assert kstest(z.ravel(), "norm").pvalue > 1e-3 and (first["a"][:, 2] == 3).all()
    assert np.abs(np.corrcoef(np.c_[z[1:], z[:-1]].T) - np.eye(12)).max() < 0.2
    close(bdfault.run(bd, 9, watch)["a"], first["a"][:10])


def test_sigma_can_be_drawn_on_both_engines(bd):
    bd.NOISE(bd.clock(1), 1.0, name="noise", inputs=[bd.CONSTANT(0.0)])
    found = assert_engines_agree(bd, 150, draw={"noise:sigma": uniform(1, 50)}, watch={"y": "noise"}).case()
    assert found["y.rms"] == pytest.approx(found["noise:sigma"], rel=0.25)
    with pytest.raises(ValueError, match="sigma must be at least 0"):
        bd.NOISE(bd.clocklist[0], -1.0)


@pytest.mark.parametrize(("kind", "false_alarms", "detected"), [("NOISE", 20, 0), ("NOISE_FAULT", 0, 20)])
def test_noise_is_no_fault_and_so_hides_no_false_alarm(bd, kind, false_alarms, detected):
    model, clock = bdfault.Model(0.9, 1, 0.01, 0.04, dt=1), bd.clock(1)
    y = getattr(bd, kind)(clock, 0.2, inputs=[bd.PLANT(clock, model)])
    filt = bd.KALMAN(clock, model, inputs=[y])
    bd.CHI_SQUARE_DETECTOR(clock, 1, 0.2, name="chi", inputs=[filt.nis, filt.dof])
    found = bdfault.campaign(bd, 80, 20).case().summary["detection"]["chi"]
    assert (found["false_alarms"], found["detected"], found["missed"]) == (false_alarms, detected, 0)
