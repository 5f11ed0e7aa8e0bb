/* The Arduino Mega 2560's side of core/board.h, and what the W5500 driver needs of it. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

void hardware_start(void);
/* Feeds the watchdog, then sleeps until the next 10 ms begin. */
void hardware_wait(void);

void spi_select(bool selected);
uint8_t spi_exchange(uint8_t byte);
void pulse_ethernet_reset(void);
