import json

import numpy as np
import pytest

import bdfault
from bdfault.cli import main


def test_wraps_and_a_latency_pass_neither_for_noise_nor_for_an_offset_nor_for_a_fault(tmp_path, capsys):
    t, rng = 0.1 * np.arange(80), np.random.default_rng(0)
    a, b = (340 + 30 * (t - late) + 0.5 * rng.normal(size=len(t)) for late in (0, 0.25))
    path = tmp_path / "log.csv"
    np.savetxt(path, np.c_[t, a % 360, (b + 180) % 360 - 180], delimiter=",", header="time,a,b", comments="")
    flags = (
        "--measure a,b --angle a=360,b=360 --delay b=0.25 --model constant-velocity --fit --estimators kalman --json"
    )
    main(["replay", str(path), *flags.split(), "--out", str(tmp_path)])
    (found,) = json.loads(capsys.readouterr().out)["results"]
    assert not found["faults"] and not found["offsets"] and found["fit"]["r"] == pytest.approx([0.25, 0.25], rel=0.4)
    assert found["final_state"]["position"] == pytest.approx(340 + 30 * t[-1], abs=0.5)
    assert bdfault.load_model(tmp_path / "fitted.toml").delays.tolist() == [0, 0.25]
