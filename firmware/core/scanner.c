#include "scanner.h"

static uint8_t next(struct scanner *in)
{
    in->left--;
    return *in->at++;
}

static bool at_digit(const struct scanner *in)
{
    return in->left && *in->at >= '0' && *in->at <= '9';
}

bool take_bytes(struct scanner *in, size_t size, struct scanner *taken)
{
    if (size > in->left)
        return false;
    *taken = (struct scanner){in->at, size};
    in->at += size;
    in->left -= size;
    return true;
}

bool take_be(struct scanner *in, uint8_t size, uint32_t *value)
{
    if (size > in->left)
        return false;
    for (*value = 0; size; size--)
        *value = *value << 8 | next(in);
    return true;
}

bool take_text(struct scanner *in, flash_text text)
{
    struct scanner rest = *in;
    while (*text)
        if (!rest.left || next(&rest) != (uint8_t)*text++)
            return false;
    *in = rest;
    return true;
}

bool take_string(struct scanner *in, const char *string)
{
    struct scanner rest = *in;
    while (*string)
        if (!rest.left || next(&rest) != (uint8_t)*string++)
            return false;
    *in = rest;
    return true;
}

bool take_spaces(struct scanner *in)
{
    size_t before = in->left;
    while (in->left && *in->at == ' ')
        next(in);
    return in->left < before;
}

bool take_word(struct scanner *in, flash_text word)
{
    struct scanner rest = *in;
    if (!take_text(&rest, word) || (rest.left && next(&rest) != ' '))
        return false;
    *in = rest;
    return true;
}

bool take_unsigned(struct scanner *in, uint32_t limit, uint32_t *value)
{
    if (!at_digit(in))
        return false;
    for (*value = 0; at_digit(in);) {
        uint8_t digit = next(in) - '0';
        if (digit > limit || *value > (limit - digit) / 10)
            return false;
        *value = *value * 10 + digit;
    }
    return true;
}

uint16_t take_fraction(struct scanner *in)
{
    uint16_t fraction = 0;
    if (take_text(in, TEXT(".")))
        for (uint16_t place = 1000; at_digit(in); place /= 10)
            fraction += (next(in) - '0') * place;
    return fraction;
}

bool take_decimal(struct scanner *in, float *value)
{
    bool negative = take_text(in, TEXT("-"));
    uint32_t whole;
    if (!take_unsigned(in, 999998, &whole))
        return false;
    float magnitude = whole + take_fraction(in) / 10000.0f;
    *value = negative ? -magnitude : magnitude;
    return true;
}

bool take_ip(struct scanner *in, uint32_t *ip)
{
    *ip = 0;
    for (uint8_t i = 0; i < 4; i++) {
        uint32_t part;
        if ((i && !take_text(in, TEXT("."))) || !take_unsigned(in, 255, &part))
            return false;
        *ip = *ip << 8 | part;
    }
    return true;
}
