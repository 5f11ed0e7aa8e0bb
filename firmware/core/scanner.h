/* Reads bytes and text that came from outside, and never past their end.
 * Each `take_` consumes what it names and returns true, or returns false. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "flash.h"

struct scanner {
    const uint8_t *at;
    size_t left;
};

bool take_bytes(struct scanner *in, size_t size, struct scanner *taken);
/* A big-endian number of up to four bytes. */
bool take_be(struct scanner *in, uint8_t size, uint32_t *value);

/* These leave `in` as it was if they fail. */
bool take_text(struct scanner *in, flash_text text);
bool take_string(struct scanner *in, const char *string);
bool take_spaces(struct scanner *in);
/* The text, followed by one space or by the end. */
bool take_word(struct scanner *in, flash_text word);

bool take_unsigned(struct scanner *in, uint32_t limit, uint32_t *value);
/* The digits after an optional decimal point, as ten-thousandths. */
uint16_t take_fraction(struct scanner *in);
/* A plain decimal between -999999 and 999999. */
bool take_decimal(struct scanner *in, float *value);
bool take_ip(struct scanner *in, uint32_t *ip);
