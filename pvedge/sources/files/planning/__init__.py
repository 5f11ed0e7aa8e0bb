"""The first pass over the files, which settles how to read them or refuses."""
