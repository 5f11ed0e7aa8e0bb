"""Tomorrow's outlook: each string's daily energy, and the forecast made from it."""
