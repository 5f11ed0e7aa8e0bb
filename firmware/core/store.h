/* Records in EEPROM that survive a power cut at any byte. docs/nodes-protocol.md has the layout.
 *
 * A record has two slots. A save overwrites the older one, and a load takes the newer of those whose
 * CRC holds, so a torn save leaves the record as it was. */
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
