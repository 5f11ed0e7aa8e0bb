"""Commands that connect a plant."""
