/* What the portable logic needs of a board: avr/board.c, or a fake in the host tests. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Wraps every 49.7 days, so only differences mean anything. */
uint32_t board_millis(void);

void board_set_alarm(bool on);

bool board_serial_read(char *character);
void board_serial_write(const uint8_t *data, size_t size);

uint8_t board_eeprom_read(uint16_t address);
/* Takes 3.4 ms, unless the cell already holds the value. */
void board_eeprom_update(uint16_t address, uint8_t value);
