"""The first pass over the files, which decides how to read them or stops with an error."""
