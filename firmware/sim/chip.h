/* A simulated ATmega2560 at 16 MHz, with a program in its flash. */
#pragma once

#include <stdio.h>

#include <sim_avr.h>

#define CYCLES_PER_MS 16000

/* simavr talks on stdout, so that is silenced from here on, and `output` is the real one. */
avr_t *chip_load(const char *elf_path, FILE **output);
/* One instruction, or one sleep until the next interrupt. */
void chip_step(avr_t *avr);
uint32_t chip_symbol(const char *name);

_Noreturn void die(const char *message);
