"""The connection to the broker, and an embedded broker for the demo."""
