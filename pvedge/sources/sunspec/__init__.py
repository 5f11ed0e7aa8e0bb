"""Reads SunSpec devices over Modbus TCP. Import it only if one is set, since it loads pysunspec2."""
