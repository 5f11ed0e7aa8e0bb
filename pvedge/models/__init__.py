"""What a healthy string should produce: a fitted physical model, and networks that correct it."""
