"""Each half day, judges every string from its last weeks of records. It does no I/O and reads no clock."""
