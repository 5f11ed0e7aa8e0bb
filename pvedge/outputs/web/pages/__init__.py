"""The daemon's pages and files."""
