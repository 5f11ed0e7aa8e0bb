"""Turns files into rows, numbers and times."""
