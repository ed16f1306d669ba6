import pytest

from bdfault.blocks.jsbsim_bridge.airframe import JSBSimAirframe


@pytest.fixture(scope="session")
def c172p():
    pytest.importorskip("jsbsim", "1.3", reason="the optional extra 'jsbsim' is not installed")
    return JSBSimAirframe()
