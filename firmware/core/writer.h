/* Fills a caller's buffer with bytes and text, and never past its end. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "flash.h"

struct writer {
    uint8_t *data;
    size_t capacity, size;
    bool overflowed;
};

#define WRITER(array) ((struct writer){.data = (array), .capacity = sizeof(array)})

void put_byte(struct writer *out, uint8_t byte);
void put_bytes(struct writer *out, const void *data, size_t size);
void put_be16(struct writer *out, uint16_t value);
void put_be32(struct writer *out, uint32_t value);

void put_string(struct writer *out, const char *string);
void put_text(struct writer *out, flash_text text);
void put_unsigned(struct writer *out, uint32_t value);
/* Exactly `width` digits, with leading zeros. */
void put_digits(struct writer *out, uint32_t value, uint8_t width);
void put_hex32(struct writer *out, uint32_t value);
void put_ip(struct writer *out, uint32_t ip);
/* Without trailing zeros, to at most 4 decimals. NaN, or a million and more, becomes `null`. */
void put_decimal(struct writer *out, float value, uint8_t decimals);
