"""Which column is which field of which string."""
