"""Learning: the training window, the schedule, drift, and the slow reference."""
