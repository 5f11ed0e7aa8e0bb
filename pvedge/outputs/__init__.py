"""Where samples and events go. output.py has the protocol, and registry.py lists the daemon's outputs."""
