"""The probability of failures too rare to count."""
