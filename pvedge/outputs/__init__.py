"""Where samples and events go."""
