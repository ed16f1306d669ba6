"""What there is to score in a diagram, and the tallies that score it."""
