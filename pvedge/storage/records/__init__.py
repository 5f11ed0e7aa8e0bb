"""What is kept for years: intervals, days, events and incidents. docs/records.md describes the tables."""
