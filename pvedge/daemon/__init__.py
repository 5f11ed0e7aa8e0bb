"""The daemon: everything around the monitor that does I/O or reads a clock."""
