"""``smooth()``: the estimate from the whole history."""
