#include "writer.h"

#include <math.h>
#include <string.h>

void put_byte(struct writer *out, uint8_t byte)
{
    if (out->size < out->capacity)
        out->data[out->size++] = byte;
    else
        out->overflowed = true;
}

void put_bytes(struct writer *out, const void *data, size_t size)
{
    for (size_t i = 0; i < size; i++)
        put_byte(out, ((const uint8_t *)data)[i]);
}

void put_be16(struct writer *out, uint16_t value)
{
    put_byte(out, value >> 8);
    put_byte(out, value);
}

void put_be32(struct writer *out, uint32_t value)
{
    put_be16(out, value >> 16);
    put_be16(out, value);
}

void put_string(struct writer *out, const char *string)
{
    put_bytes(out, string, strlen(string));
}

void put_text(struct writer *out, flash_text text)
{
    while (*text)
        put_byte(out, *text++);
}

void put_digits(struct writer *out, uint32_t value, uint8_t width)
{
    char digits[10];
    uint8_t count = 0;
    do {
        digits[count++] = '0' + value % 10;
        value /= 10;
    } while (count < sizeof digits && (value || count < width));
    while (count)
        put_byte(out, digits[--count]);
}

void put_unsigned(struct writer *out, uint32_t value)
{
    put_digits(out, value, 1);
}

void put_hex32(struct writer *out, uint32_t value)
{
    for (uint8_t i = 0; i < 8; i++, value <<= 4)
        put_byte(out, TEXT("0123456789abcdef")[value >> 28]);
}

void put_ip(struct writer *out, uint32_t ip)
{
    for (uint8_t i = 0; i < 4; i++, ip <<= 8) {
        if (i)
            put_byte(out, '.');
        put_unsigned(out, ip >> 24);
    }
}

void put_decimal(struct writer *out, float value, uint8_t decimals)
{
    float magnitude = fabsf(value);
    if (!(magnitude < 1e6f)) {
        put_text(out, TEXT("null"));
        return;
    }
    uint16_t scale = 1;
    for (uint8_t i = 0; i < decimals; i++)
        scale *= 10;
    uint32_t whole = magnitude;
    uint16_t fraction = (magnitude - whole) * scale + 0.5f;
    if (fraction == scale) {
        whole++;
        fraction = 0;
    }
    if (value < 0 && (whole || fraction))
        put_byte(out, '-');
    put_unsigned(out, whole);
    if (!fraction)
        return;
    for (; fraction % 10 == 0; decimals--)
        fraction /= 10;
    put_byte(out, '.');
    put_digits(out, fraction, decimals);
}
