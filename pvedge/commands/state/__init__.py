"""Commands that work on a state directory."""
