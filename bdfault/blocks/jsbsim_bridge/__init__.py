"""JSBSim's nonlinear aircraft, and their linear models. The library is imported only when one is asked for."""
