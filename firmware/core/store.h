/* Records in EEPROM that survive a power cut at any byte.
 *
 * A record has two slots. A save overwrites the older one, and a load takes the newer of those whose
 * CRC holds, so a torn save leaves the record as it was.
 *
 * Layout 1: a slot is 512 bytes, and the upper 2 kB are free. It holds, little-endian: the layout version
 * (u16), the record's size (u16), a generation (u32), the record, and the CRC-32 of all four. The records
 * are the structs of settings.h and weights.h. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* The address of each record's first slot. */
enum record { RECORD_SETTINGS = 0, RECORD_WEIGHTS = 1024 };

/* Reads at most `size` bytes, and leaves the rest of `data` alone if the stored record is shorter:
 * that is how a later release adds a setting. */
bool store_load(enum record record, void *data, uint16_t size);
/* False if the EEPROM does not hold what was written. */
bool store_save(enum record record, const void *data, uint16_t size);
