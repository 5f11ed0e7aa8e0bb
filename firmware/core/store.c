#include "store.h"

#include "board.h"
#include "crc.h"

#define LAYOUT_VERSION 1
#define SLOT_SIZE 512

struct header {
    uint16_t version, size;
    uint32_t generation;
};

struct slot {
    uint16_t address;
    struct header header; /* generation 0 if the slot holds nothing valid */
};

static void read_bytes(uint16_t address, void *data, uint16_t size)
{
    for (uint16_t i = 0; i < size; i++)
        ((uint8_t *)data)[i] = board_eeprom_read(address + i);
}

static void write_bytes(uint16_t address, const void *data, uint16_t size)
{
    for (uint16_t i = 0; i < size; i++)
        board_eeprom_update(address + i, ((const uint8_t *)data)[i]);
}

static struct slot inspect(uint16_t address)
{
    const struct slot empty = {.address = address};
    struct slot slot = empty;
    uint32_t crc = 0, stored_crc;
    read_bytes(address, &slot.header, sizeof slot.header);
    if (slot.header.version != LAYOUT_VERSION ||
        slot.header.size > SLOT_SIZE - sizeof slot.header - sizeof crc)
        return empty;
    uint16_t end = address + sizeof slot.header + slot.header.size;
    for (; address < end; address++) {
        uint8_t byte = board_eeprom_read(address);
        crc = crc32(crc, &byte, 1);
    }
    read_bytes(end, &stored_crc, sizeof stored_crc);
    return crc == stored_crc ? slot : empty;
}

static struct slot newest(enum record record)
{
    struct slot first = inspect(record), second = inspect(record + SLOT_SIZE);
    return first.header.generation > second.header.generation ? first : second;
}

bool store_load(enum record record, void *data, uint16_t size)
{
    struct slot slot = newest(record);
    read_bytes(slot.address + sizeof slot.header, data, size < slot.header.size ? size : slot.header.size);
    return slot.header.generation > 0;
}

bool store_save(enum record record, const void *data, uint16_t size)
{
    struct slot kept = newest(record);
    uint16_t address = kept.address == record ? record + SLOT_SIZE : record;
    struct header header = {LAYOUT_VERSION, size, kept.header.generation + 1};
    uint32_t crc = crc32(crc32(0, &header, sizeof header), data, size);
    write_bytes(address, &header, sizeof header);
    write_bytes(address + sizeof header, data, size);
    write_bytes(address + sizeof header + size, &crc, sizeof crc);
    return inspect(address).header.generation == header.generation;
}
