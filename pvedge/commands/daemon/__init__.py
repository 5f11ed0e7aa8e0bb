"""Commands that run the daemon."""
