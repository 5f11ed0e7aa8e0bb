"""HTML: the daemon's pages and routes, the report, and the charts that they share."""
