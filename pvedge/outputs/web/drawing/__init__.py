"""Charts as SVG, and the templates around them."""
