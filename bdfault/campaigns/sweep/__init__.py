"""A fault sweep: each kind of fault on each channel of a diagram, as the cases of a campaign."""
