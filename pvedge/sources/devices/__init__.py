"""Turns what other devices publish into readings. Nothing here does I/O or reads a clock."""
