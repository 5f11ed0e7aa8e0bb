"""Bytes to rows, numbers and times, of any subject."""
