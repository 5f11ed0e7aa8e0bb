"""What a string should make: from the sun, from its siblings, and from its own history."""
