/* What an installer sets, as the node stores it and as text. */
#pragma once

#include "ethernet.h"
#include "scanner.h"
#include "sensors.h"
#include "writer.h"

/* Stored in EEPROM byte for byte: add fields at the end only.
 * Text is padded with zeros, and the address 192.168.1.2 is 0xC0A80102. */
struct settings {
    char site[32], string[32], username[48], password[64];
    uint32_t broker;
    struct address address; /* DHCP if the ip is 0 */
    uint16_t port;
    uint8_t series, parallel; /* panels in a row, and rows */
    float voc, isc;           /* of one panel; 0 if not known */
    struct calibration calibrations[CHANNELS];
};
_Static_assert(sizeof(struct settings) == 324, "the EEPROM layout is a promise to users");

void settings_load(struct settings *settings);
bool settings_complete(const struct settings *settings);
/* The CRC-32 of "site/string". It ties weights to a string, and gives a node its MAC and client id. */
uint32_t settings_string_id(const struct settings *settings);
#define NODE_NAME_SIZE 14
void put_node_name(struct writer *out, uint32_t string_id);

/* Applies "KEY VALUE" and returns true, or changes nothing and says in `problem` what is wrong. */
bool settings_set(struct settings *settings, struct scanner line, flash_text *problem);
/* Writes setting number `index` as KEY=VALUE; false when there are no more. */
bool settings_show(const struct settings *settings, uint8_t index, struct writer *out);
