#include "chip.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <sim_elf.h>

static elf_firmware_t firmware;

_Noreturn void die(const char *message)
{
    fprintf(stderr, "simulator: %s\n", message);
    exit(1);
}

static void sleep_in_no_time(avr_t *avr, avr_cycle_count_t cycles)
{
    (void)avr;
    (void)cycles;
}

avr_t *chip_load(const char *elf_path, FILE **output)
{
    *output = fdopen(dup(STDOUT_FILENO), "w");
    if (!freopen("/dev/null", "w", stdout) || elf_read_firmware(elf_path, &firmware))
        die("cannot read the ELF file");
    avr_t *avr = avr_make_mcu_by_name("atmega2560");
    avr_init(avr);
    firmware.frequency = CYCLES_PER_MS * 1000;
    avr_load_firmware(avr, &firmware);
    avr->vcc = avr->avcc = 5000;
    avr->sleep = sleep_in_no_time;
    return avr;
}

void chip_step(avr_t *avr)
{
    int state = avr_run(avr);
    if (state == cpu_Crashed || state == cpu_Done)
        die("the program crashed");
}

uint32_t chip_symbol(const char *name)
{
    for (uint32_t i = 0; i < firmware.symbolcount; i++)
        if (!strcmp(firmware.symbol[i]->symbol, name))
            return firmware.symbol[i]->addr;
    die("the ELF file lacks a symbol that is needed");
}
