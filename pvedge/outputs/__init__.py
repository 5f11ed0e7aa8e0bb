"""Where samples and events go. output.py has the base class, and registry.py lists the daemon's outputs."""
