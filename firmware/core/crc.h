#pragma once

#include <stddef.h>
#include <stdint.h>

/* The CRC-32 of zlib. Start from 0, and pass a result back in to carry on. */
uint32_t crc32(uint32_t crc, const void *data, size_t size);
