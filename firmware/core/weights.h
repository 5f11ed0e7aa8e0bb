/* A set of NARX weights, byte for byte as the gateway sends it and the EEPROM holds it.
 * pvedge/nodes/weights.py writes and describes this format. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "writer.h"

#define WEIGHTS_VERSION 1
#define NARX_INPUTS 6
#define NARX_HIDDEN 5
#define NARX_OUTPUTS 2
#define NARX_WEIGHTS (NARX_HIDDEN * (NARX_INPUTS + 1) + NARX_OUTPUTS * (NARX_HIDDEN + 1))

struct weights {
    uint16_t version;
    uint8_t voltage_tolerance, current_tolerance; /* per cent below expectation that is still healthy */
    uint32_t string_id;
    float volts, amps; /* what an output of 1 stands for */
    float values[NARX_WEIGHTS];
    uint32_t crc; /* of all the above; it also names the set */
};
_Static_assert(sizeof(struct weights) == 208, "the format is a promise to users");

bool weights_valid(const struct weights *weights, uint32_t string_id);
/* Fills `weights` even if it then finds them invalid. */
bool weights_parse(struct weights *weights, const uint8_t *data, size_t size, uint32_t string_id);
/* The built-in set for panels in general, scaled to a string's rated voltage and current. Its crc is 0. */
void weights_general(struct weights *weights, float volts, float amps);
void put_weights_name(struct writer *out, const struct weights *weights);
