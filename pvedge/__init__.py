"""A fault monitor for PV strings. Its interfaces are commands, topics and metrics; no module is public."""
