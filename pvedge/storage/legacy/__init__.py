"""Reads the state directories of earlier releases. It works on plain data, as they stored it."""
