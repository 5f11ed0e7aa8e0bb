"""Fault detection: evidence, causes and open events."""
