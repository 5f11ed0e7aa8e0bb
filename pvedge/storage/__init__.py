"""The state directory: the stored schema and its migrations, the database, the journal and checkpoints."""
