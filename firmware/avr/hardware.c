#include "hardware.h"

#include <avr/eeprom.h>
#include <avr/interrupt.h>
#include <avr/io.h>
#include <avr/sleep.h>
#include <avr/wdt.h>
#include <util/atomic.h>
#include <util/delay.h>

#include "board.h"
#include "sensors.h"

#define SPI_SS _BV(PB0)          /* pin 53: as an input, a low level would make the SPI a slave */
#define SPI_SCK _BV(PB1)         /* pin 52 */
#define SPI_MOSI _BV(PB2)        /* pin 51 */
#define ETHERNET_SELECT _BV(PB4) /* pin 10 */
#define SD_SELECT _BV(PG5)       /* pin 4: a selected card would answer on the same bus */
#define ALARM _BV(PH4)           /* pin 7 */
#define ETHERNET_RESET _BV(PH5)  /* pin 8 */

#define BAUD 115200
#define POLL_MS 10
#define SPI_PATIENCE 255     /* loops; a byte takes 16 cycles */
#define SERIAL_PATIENCE 2000 /* loops; a byte takes 1,400 cycles */

/* The counter wraps 20 s after every start, so that a mistake about it cannot hide for 49 days. */
static volatile uint32_t millis = -20000UL;
static volatile uint8_t ticks_until_poll;

static volatile char received[128];
static volatile uint8_t received_in, received_out;

/* A watchdog reset leaves the watchdog running at 16 ms, and only a cleared MCUSR lets it stop.
 * simavr keeps the 16 ms unless it is stopped before it is set anew. */
static __attribute__((naked, used, section(".init3"))) void restart_watchdog(void)
{
    MCUSR = 0;
    wdt_disable();
    wdt_enable(WDTO_2S);
}

/* Sampling is here so that nothing in the main loop can delay it. A conversion takes 0.1 ms. */
ISR(TIMER0_COMPA_vect)
{
    millis++;
    if (ticks_until_poll)
        ticks_until_poll--;
    ADMUX = _BV(REFS0) | sampler_add(ADC);
    ADCSRA |= _BV(ADSC);
}

ISR(USART0_RX_vect)
{
    char character = UDR0;
    if ((uint8_t)(received_in - received_out) < sizeof received)
        received[received_in++ % sizeof received] = character;
}

void hardware_start(void)
{
    PORTB = SPI_SS | ETHERNET_SELECT;
    DDRB = SPI_SS | SPI_SCK | SPI_MOSI | ETHERNET_SELECT;
    PORTG = DDRG = SD_SELECT;
    DDRH = ALARM;
    SPCR = _BV(SPE) | _BV(MSTR); /* mode 0 */
    SPSR = _BV(SPI2X);           /* 8 MHz */

    UCSR0A = _BV(U2X0);
    UBRR0 = (F_CPU / 8 + BAUD / 2) / BAUD - 1;
    UCSR0B = _BV(RXCIE0) | _BV(RXEN0) | _BV(TXEN0);

    DIDR0 = _BV(CHANNELS) - 1;
    ADMUX = _BV(REFS0);                                                    /* against the 5 V supply */
    ADCSRA = _BV(ADEN) | _BV(ADSC) | _BV(ADPS2) | _BV(ADPS1) | _BV(ADPS0); /* 125 kHz */

    TCCR0A = _BV(WGM01);
    TCCR0B = _BV(CS01) | _BV(CS00);
    OCR0A = F_CPU / 64 / 1000 - 1;
    TIMSK0 = _BV(OCIE0A);

    set_sleep_mode(SLEEP_MODE_IDLE);
    sei();
}

void hardware_wait(void)
{
    /* If the tick stops, this never ends, and the watchdog restarts a node that no longer samples. */
    wdt_reset();
    while (ticks_until_poll)
        sleep_mode();
    ticks_until_poll = POLL_MS;
}

void spi_select(bool selected)
{
    if (selected)
        PORTB &= ~ETHERNET_SELECT;
    else
        PORTB |= ETHERNET_SELECT;
}

uint8_t spi_exchange(uint8_t byte)
{
    SPDR = byte;
    for (uint8_t patience = SPI_PATIENCE; patience && !(SPSR & _BV(SPIF)); patience--)
        continue;
    return SPDR;
}

void pulse_ethernet_reset(void)
{
    /* Pulled low and then let go, never driven high: the chip runs on 3.3 V and has its own pull-up. */
    DDRH |= ETHERNET_RESET;
    _delay_ms(1);
    DDRH &= ~ETHERNET_RESET;
    _delay_ms(2);
}

uint32_t board_millis(void)
{
    uint32_t now;
    ATOMIC_BLOCK(ATOMIC_RESTORESTATE)
    {
        now = millis;
    }
    return now;
}

void board_set_alarm(bool on)
{
    if (on)
        PORTH |= ALARM;
    else
        PORTH &= ~ALARM;
}

bool board_serial_read(char *character)
{
    if (received_in == received_out)
        return false;
    *character = received[received_out % sizeof received];
    received_out++;
    return true;
}

void board_serial_write(const uint8_t *data, size_t size)
{
    for (size_t i = 0; i < size; i++) {
        for (uint16_t patience = SERIAL_PATIENCE; patience && !(UCSR0A & _BV(UDRE0)); patience--)
            continue;
        UDR0 = data[i];
    }
}

uint8_t board_eeprom_read(uint16_t address)
{
    return eeprom_read_byte((const uint8_t *)address);
}

void board_eeprom_update(uint16_t address, uint8_t value)
{
    wdt_reset(); /* a whole record takes over a second; one byte that never finishes is still caught */
    eeprom_update_byte((uint8_t *)address, value);
}
