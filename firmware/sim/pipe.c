/* Runs `pipe PROGRAM.elf` until stdin ends. The program reads stdin from GPIOR1 and writes stdout to GPIOR2.
 * A 0 written to GPIOR0 starts a stopwatch, and a 1 puts its cycles on stdout as 32 bits. */
#include <stdlib.h>

#include <sim_io.h>

#include "chip.h"

enum { GPIOR0 = 0x3E, GPIOR1 = 0x4A, GPIOR2 = 0x4B };

static uint8_t read_input(avr_t *avr, avr_io_addr_t address, void *unused)
{
    (void)avr, (void)address, (void)unused;
    int byte = getchar();
    if (byte == EOF)
        exit(0);
    return byte;
}

static void write_output(avr_t *avr, avr_io_addr_t address, uint8_t byte, void *output)
{
    (void)avr, (void)address;
    fputc(byte, output);
}

static void stopwatch(avr_t *avr, avr_io_addr_t address, uint8_t report, void *output)
{
    static avr_cycle_count_t start;
    (void)address;
    uint32_t cycles = avr->cycle - start;
    if (report)
        fwrite(&cycles, sizeof cycles, 1, output);
    start = avr->cycle;
}

int main(int argc, char **argv)
{
    FILE *output;
    if (argc != 2)
        die("usage: pipe PROGRAM.elf");
    avr_t *avr = chip_load(argv[1], &output);
    avr_register_io_read(avr, GPIOR1, read_input, NULL);
    avr_register_io_write(avr, GPIOR2, write_output, output);
    avr_register_io_write(avr, GPIOR0, stopwatch, output);
    for (;;)
        chip_step(avr);
}
