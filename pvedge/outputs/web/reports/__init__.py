"""report.html, which stands alone."""
