/* A node on the desk: `simulator node.elf EEPROM_FILE` runs the firmware with a W5500 and five analog inputs,
 * and its serial port on a pseudo-terminal. Each line on stdin is a command, answered by the state as JSON.
 *
 *   run MS          simulate that long, as fast as possible
 *   pace PER_CENT   run on between commands at this share of real time; 0 at the start
 *   a0 MV ... a4 MV set an input
 *   link 0|1, reachable 0|1, reset-wired 0|1, failure N, udp-port N: see struct w5500_world
 *   brown-out       reset the W5500 alone
 *   power-cycle     reset everything but the EEPROM
 *   cut-after N     power-cycle after that many more EEPROM writes
 *   hang            send the processor into an endless loop
 *   state           only answer */
#define _GNU_SOURCE
#include <fcntl.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <termios.h>
#include <time.h>
#include <unistd.h>

#include <avr_adc.h>
#include <avr_eeprom.h>
#include <avr_ioport.h>
#include <avr_uart.h>

#include "chip.h"
#include "w5500_model.h"

#define EEPROM_SIZE 4096
#define NOISE_MV 4 /* about one ADC step, as a board has, and as oversampling needs */

enum { DDRB = 0x24, PORTB = 0x25, DDRG = 0x33, PORTG = 0x34, EECR = 0x3F, DDRH = 0x101, PORTH = 0x102 };
enum { SPCR = 0x4C, SPSR = 0x4D, SPDR = 0x4E, UCSR0B = 0xC1 };

static avr_t *avr;
static void (*reset_core)(avr_t *);
static uint8_t *eeprom;
static int terminal, input_mv[5];
static unsigned long elapsed_ms, starts = 1, eeprom_writes, cut_at_write;
static uint16_t lowest_stack = UINT16_MAX;

static bool pin_high(int direction, int port, int bit)
{
    return avr->data[direction] & avr->data[port] & 1 << bit;
}

/* simavr's own SPI takes 100 µs a byte, and forgives what a board does not. */
static void on_spi_write(avr_t *unused, avr_io_addr_t address, uint8_t byte, void *nothing)
{
    (void)unused, (void)nothing;
    if ((avr->data[SPCR] & 0x7C) != 0x50)
        die("the SPI is not a master in mode 0, high bit first");
    if ((avr->data[DDRB] & 0x17) != 0x17)
        die("pins 53, 52, 51 and 10 must be outputs");
    if (!pin_high(DDRG, PORTG, 5) || pin_high(DDRB, PORTB, 4))
        die("the W5500 must be selected, and the SD card not");
    avr->data[address] = w5500_exchange(byte);
    avr->data[SPSR] |= 0x80;
    avr->cycle += 16;
}

static void on_chip_select(avr_irq_t *irq, uint32_t level, void *nothing)
{
    (void)irq, (void)level, (void)nothing;
    w5500_end_frame();
}

static void on_port_h_direction(avr_irq_t *irq, uint32_t outputs, void *nothing)
{
    (void)irq, (void)nothing;
    if (outputs & 1 << 5 && !(avr->data[PORTH] & 1 << 5))
        w5500_pull_reset_pin();
}

static void on_conversion(avr_irq_t *irq, uint32_t value, void *nothing)
{
    (void)irq, (void)nothing;
    avr_adc_mux_t mux = {0};
    memcpy(&mux, &value, sizeof value);
    if (mux.src >= 5)
        die("a conversion of a pin beyond A4");
    int mv = input_mv[mux.src] + rand() % (2 * NOISE_MV + 1) - NOISE_MV;
    avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_ADC_GETIRQ, mux.src), mv < 0 ? 0 : mv > 5000 ? 5000 : mv);
}

static void on_serial_output(avr_irq_t *irq, uint32_t value, void *nothing)
{
    (void)irq, (void)nothing;
    uint8_t byte = value;
    if (write(terminal, &byte, 1) < 0)
        return; /* nobody is reading */
}

static void on_eeprom_control(avr_t *unused, avr_io_addr_t address, uint8_t value, void *nothing)
{
    (void)unused, (void)address, (void)nothing;
    eeprom_writes += value >> 1 & 1; /* EEPE */
}

static void on_reset(avr_t *core)
{
    starts++;
    if (reset_core)
        reset_core(core);
}

static void power_cycle(void)
{
    w5500_reset();
    avr_reset(avr);
    memset(avr->data + avr->ioend + 1, 0xA5, avr->ramend - avr->ioend);
}

/* A function moves the stack pointer's high byte two instructions before its low byte. */
static bool stack_pointer_is_moving(void)
{
    const uint16_t *code = (const uint16_t *)(avr->flash + avr->pc), out_spl = 0xBE0D, any_register = 0xFE0F;
    return (code[0] & any_register) == out_spl || (code[1] & any_register) == out_spl;
}

static void pass_millisecond(void)
{
    static long cycles_owed;
    uint8_t typed;
    if (elapsed_ms % 2 && avr->data[UCSR0B] && read(terminal, &typed, 1) == 1)
        avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_INPUT), typed);
    for (cycles_owed += CYCLES_PER_MS; cycles_owed > 0;) {
        avr_cycle_count_t before = avr->cycle;
        chip_step(avr);
        cycles_owed -= avr->cycle > before ? avr->cycle - before : 1;
        uint16_t stack = avr->data[R_SPH] << 8 | avr->data[R_SPL];
        if (stack < lowest_stack && !stack_pointer_is_moving())
            lowest_stack = stack;
        if (cut_at_write && eeprom_writes == cut_at_write) {
            cut_at_write = 0;
            power_cycle();
        }
    }
    w5500_pass_millisecond();
    elapsed_ms++;
}

static void wire_up(void)
{
    avr->io[AVR_DATA_TO_IO(SPDR)].w.c = on_spi_write;
    avr->io[AVR_DATA_TO_IO(SPDR)].r.c = NULL;
    avr_register_io_write(avr, EECR, on_eeprom_control, NULL);
    avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ('B'), 4), on_chip_select, NULL);
    avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ('H'), IOPORT_IRQ_DIRECTION_ALL),
                            on_port_h_direction, NULL);
    avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_ADC_GETIRQ, ADC_IRQ_OUT_TRIGGER), on_conversion,
                            NULL);
    avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_OUTPUT), on_serial_output,
                            NULL);
    uint32_t no_flags = 0; /* or simavr sleeps in real time whenever the UART is polled */
    avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &no_flags);
    reset_core = avr->reset;
    avr->reset = on_reset;
    w5500_reset();
}

static void open_terminal(void)
{
    struct termios raw;
    terminal = posix_openpt(O_RDWR | O_NOCTTY | O_NONBLOCK);
    if (terminal < 0 || grantpt(terminal) || unlockpt(terminal))
        die("cannot open a pseudo-terminal");
    int other_end = open(ptsname(terminal), O_RDWR | O_NOCTTY); /* held open, so that it stays raw */
    tcgetattr(other_end, &raw);
    cfmakeraw(&raw);
    tcsetattr(other_end, TCSANOW, &raw);
}

static int open_eeprom(const char *path)
{
    avr_eeprom_desc_t whole = {.size = EEPROM_SIZE};
    avr_ioctl(avr, AVR_IOCTL_EEPROM_GET, &whole);
    eeprom = whole.ee;
    int file = open(path, O_RDWR | O_CREAT, 0600);
    if (file < 0 || read(file, eeprom, EEPROM_SIZE) < 0)
        die("cannot read the EEPROM file");
    return file;
}

static void obey(const char *line, long *pace)
{
    char word[16] = "";
    long number = 0;
    sscanf(line, "%15s %ld", word, &number);
    if (!strcmp(word, "run"))
        while (number-- > 0)
            pass_millisecond();
    else if (!strcmp(word, "pace"))
        *pace = number;
    else if (word[0] == 'a' && word[1] >= '0' && word[1] <= '4')
        input_mv[word[1] - '0'] = number;
    else if (!strcmp(word, "link"))
        world.link = number;
    else if (!strcmp(word, "reachable"))
        world.reachable = number;
    else if (!strcmp(word, "reset-wired"))
        world.reset_wired = number;
    else if (!strcmp(word, "failure"))
        world.failure = number;
    else if (!strcmp(word, "udp-port"))
        world.udp_port = number;
    else if (!strcmp(word, "brown-out"))
        w5500_reset();
    else if (!strcmp(word, "power-cycle"))
        power_cycle();
    else if (!strcmp(word, "cut-after"))
        cut_at_write = eeprom_writes + number;
    else if (!strcmp(word, "hang"))
        avr->pc = chip_symbol("_exit") + 2; /* past its `cli`, so that interrupts go on */
    else if (strcmp(word, "state"))
        die("an unknown command");
}

static void answer(FILE *output)
{
    long end_of_variables = chip_symbol("_end") & 0xFFFF;
    fprintf(output, "{\"serial\": \"%s\", \"ms\": %lu, \"starts\": %lu, \"alarm\": %s, \"ip\": %u, ",
            ptsname(terminal), elapsed_ms, starts, pin_high(DDRH, PORTH, 4) ? "true" : "false",
            w5500_own_ip());
    fprintf(output, "\"connects\": %u, \"eeprom_writes\": %lu, \"free_ram\": %ld}\n", world.connects,
            eeprom_writes, lowest_stack + 1 - end_of_variables);
    fflush(output);
}

static double wall_ms(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1e3 + now.tv_nsec / 1e6;
}

static void run_until_a_command(long pace)
{
    static double owed_ms;
    struct pollfd commands = {.fd = STDIN_FILENO, .events = POLLIN};
    for (bool waiting = pace; waiting;) {
        double start = wall_ms();
        for (int i = 0; i < 200 && owed_ms >= 1; i++, owed_ms--)
            pass_millisecond();
        waiting = poll(&commands, 1, 5) == 0;
        owed_ms += (wall_ms() - start) * pace / 100;
    }
}

int main(int argc, char **argv)
{
    FILE *output;
    if (argc != 3)
        die("usage: simulator NODE.elf EEPROM_FILE");
    avr = chip_load(argv[1], &output);
    int eeprom_file = open_eeprom(argv[2]);
    open_terminal();
    wire_up();
    setvbuf(stdin, NULL, _IONBF, 0); /* so that poll sees every line */
    long pace = 0;
    for (char line[64]; fgets(line, sizeof line, stdin); run_until_a_command(pace)) {
        obey(line, &pace);
        if (pwrite(eeprom_file, eeprom, EEPROM_SIZE, 0) != EEPROM_SIZE)
            die("cannot write the EEPROM file");
        answer(output);
    }
}
