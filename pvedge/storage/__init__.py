"""The state directory: the database, the journal and checkpoints."""
