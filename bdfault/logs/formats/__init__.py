"""The readers of files. Each gives a table of named columns."""
