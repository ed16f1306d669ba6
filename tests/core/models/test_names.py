"""Names and units of signals, and matrices given as arrays over the ticks."""

import control
import numpy as np
import pytest

from bdfault import Model, check, estimate
from bdfault.core.models.names import index_of, indices_of
from tests.support import close, oven, random_model, simulate

NAMES = {"states": ["place", "speed"], "outputs": ["gps", "wheel"], "inputs": ["motor", "wind"]}
CART = control.ss([[0, 1], [0, -0.2]], [[0, 0], [1, 0.5]], np.eye(2), 0, **NAMES)


def cart(**others):
    return Model.from_continuous(CART, 0.1, Qc=[0, 1e-2], R=0.01, **others)


def test_names_come_from_python_control_and_go_back():
    model = cart(disturbances="wind", units={"place": "m", "gps": "ft"})
    assert (model.states, model.outputs) == (("place", "speed"), ("gps", "wheel"))
    assert (model.inputs, model.disturbances) == (("motor",), ("wind",))
    close(model.E, cart().B[:, 1:])
    back = model.to_control()
    assert [back.state_labels, back.output_labels, back.input_labels] == list(NAMES.values())
    assert Model.from_discrete(back, Q=1, R=1).inputs == ("motor", "wind")
    assert oven().to_control().input_labels == ["u[0]", "d[0]"]


def test_names_and_units_last_through_changes_while_they_fit():
    model = cart(units={"place": "m", "gps": "ft"}).scaled(2, 2).discretised(0.2).replace(outputs=["radar", "wheel"])
    assert (model.units, model.unit("radar"), model.unit("wheel")) == (("m", ""), "ft", "")
    fewer = model.replace(C=[1, 0], R=1)
    assert (fewer.outputs, fewer.states, fewer.unit("place")) == (("y0",), ("place", "speed"), "m")


@pytest.mark.parametrize(
    ("others", "message"),
    [
        ({"states": ["a"]}, "has 2 states"),
        ({"outputs": ["a", "a"]}, "'a' twice"),
        ({"units": {"plce": "m"}}, "Did you mean 'place'"),
        ({"units": ["m", "m/s"]}, "must map names"),
        ({"disturbances": "wnd"}, "Did you mean 'wind'"),
    ],
)
def test_bad_names_are_refused(others, message):
    with pytest.raises(ValueError, match=message):
        cart(**others)


def test_a_signal_is_found_by_name_or_number():
    names = ("gyro", "encoder")
    assert indices_of(["encoder", 0], names).tolist() == [1, 0]
    assert indices_of(np.array([1.0]), names).tolist() == indices_of("encoder", names).tolist() == [1]
    for key, message in (("giro", "Did you mean 'gyro'"), (2, "0 to 1"), (0.5, "no channel"), (True, "no channel")):
        with pytest.raises(ValueError, match=message):
            index_of(key, names)
    with pytest.raises(ValueError, match="twice"):
        indices_of(["gyro", 0], names)


def test_check_and_errors_speak_in_names():
    model = cart(disturbances="wind", units={"place": "m"})
    assert "place (m)" in str(check(model)) and "channel gps" in str(check(model))
    with pytest.raises(ValueError, match="columns are gps, wheel"):
        estimate("kalman", model, np.zeros((5, 3)), 0)
    with pytest.raises(ValueError, match="row 1 of channel wheel"):
        estimate("kalman", model, [[0, 0], [0, np.inf]], 0)


def test_arrays_over_the_ticks_equal_functions_of_the_tick():
    model = random_model(1, q=1, varying=True)
    listed = model.replace(**{name: [getattr(model, name)(k) for k in range(1, 21)] for name in "ABCDEFQR"})
    _, y, u = simulate(model, 21)
    close(estimate("kitanidis", listed, y[:20], u[:20]).x, estimate("kitanidis", model, y[:20], u[:20]).x)
    with pytest.raises(ValueError, match="given for 20 ticks, but tick 21"):
        estimate("kalman", listed, y, u)
    with pytest.raises(ValueError, match=r"R\[1\] is not positive"):
        Model(1, 1, 1, [[[1]], [[-1]]], 1)
