"""Trains the review's network on real plants with faults scaled in."""
