"""The second pass, which gives the readings in time order."""
