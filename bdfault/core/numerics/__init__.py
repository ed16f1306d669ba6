"""Linear algebra on an axis of runs, trees of arrays, noise, statistics, and checks of arguments."""
