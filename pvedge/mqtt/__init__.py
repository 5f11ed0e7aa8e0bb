"""The connection to the broker, and an embedded broker for machines that have none."""
