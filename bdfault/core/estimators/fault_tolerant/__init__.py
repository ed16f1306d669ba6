"""The fault-tolerant filter and its parts."""
