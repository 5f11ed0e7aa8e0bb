"""What pages and reports both show of a string's records and incidents."""
