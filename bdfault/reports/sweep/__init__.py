"""A fault sweep in words, tables, a map and a page."""
