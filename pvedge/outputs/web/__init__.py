"""Pages for people: replay's report, the daemon's live page, and the charts that they share."""
