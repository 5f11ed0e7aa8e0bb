/* core/ethernet.h on a WIZnet W5500. Names are the datasheet's. */
#include <string.h>

#include "ethernet.h"

#include "board.h"
#include "hardware.h"

/* A socket has three blocks: its registers, then its transmit and its receive buffer. */
enum { COMMON = 0, TCP = 1, UDP = 5, TX_BUFFER = 1, RX_BUFFER = 2 };
enum {
    MR = 0x00,
    GAR = 0x01,
    SUBR = 0x05,
    SHAR = 0x09,
    SIPR = 0x0F,
    RCR = 0x1B,
    PHYCFGR = 0x2E,
    VERSIONR = 0x39
};
enum {
    Sn_MR = 0x00,
    Sn_CR = 0x01,
    Sn_IR = 0x02,
    Sn_SR = 0x03,
    Sn_PORT = 0x04,
    Sn_DIPR = 0x0C,
    Sn_DPORT = 0x10,
    Sn_TX_FSR = 0x20,
    Sn_TX_WR = 0x24,
    Sn_RX_RSR = 0x26,
    Sn_RX_RD = 0x28,
};
enum { CONTROL_WRITE = 0x04, MR_RST = 0x80, PHYCFGR_LNK = 0x01, CHIP_VERSION = 0x04 };
enum { MODE_TCP = 0x01, MODE_UDP = 0x02, MODE_NO_DELAYED_ACK = 0x20 };
enum { OPEN = 0x01, CONNECT = 0x04, CLOSE = 0x10, SEND = 0x20, RECV = 0x40 };
enum { IR_TIMEOUT = 0x08, IR_SEND_OK = 0x10 };
enum {
    SOCK_CLOSED = 0x00,
    SOCK_INIT = 0x13,
    SOCK_ESTABLISHED = 0x17,
    SOCK_CLOSE_WAIT = 0x1C,
    SOCK_UDP = 0x22
};

#define BUFFER_SIZE 2048
#define UDP_HEADER_SIZE 8 /* the sender's address and port, and the length */
#define DHCP_SERVER_PORT 67
#define DHCP_CLIENT_PORT 68

#define PATIENCE 250    /* reads of a register, about 4 ms */
#define WAKING_WAITS 60 /* of 10 ms */
/* With four retries from 0.2 s, doubling, the chip gives a SEND up after 6.2 s. One still pending well
 * after that never ends. */
#define RETRIES 4
#define SEND_LIMIT_MS 8000

static uint8_t own_mac[MAC_SIZE];
static bool stuck, sending;
static uint32_t sent_at;

static void begin_frame(uint8_t block, uint16_t address, uint8_t direction)
{
    spi_select(true);
    spi_exchange(address >> 8);
    spi_exchange(address);
    spi_exchange(block << 3 | direction);
}

static void read_bytes(uint8_t block, uint16_t address, uint8_t *data, size_t size)
{
    begin_frame(block, address, 0);
    while (size--)
        *data++ = spi_exchange(0);
    spi_select(false);
}

static void write_bytes(uint8_t block, uint16_t address, const uint8_t *data, size_t size)
{
    begin_frame(block, address, CONTROL_WRITE);
    while (size--)
        spi_exchange(*data++);
    spi_select(false);
}

static uint8_t read8(uint8_t block, uint16_t address)
{
    uint8_t value;
    read_bytes(block, address, &value, 1);
    return value;
}

static uint16_t read16(uint8_t block, uint16_t address)
{
    uint16_t value;
    read_bytes(block, address, (uint8_t *)&value, sizeof value);
    return __builtin_bswap16(value);
}

static void write8(uint8_t block, uint16_t address, uint8_t value)
{
    write_bytes(block, address, &value, 1);
}

static void write16(uint8_t block, uint16_t address, uint16_t value)
{
    value = __builtin_bswap16(value);
    write_bytes(block, address, (uint8_t *)&value, sizeof value);
}

static void write32(uint8_t block, uint16_t address, uint32_t value)
{
    value = __builtin_bswap32(value);
    write_bytes(block, address, (uint8_t *)&value, sizeof value);
}

/* Once the chip is stuck, nothing waits for it again until it is reset. */
static void wait_for(uint8_t block, uint16_t address, uint8_t value)
{
    for (uint8_t patience = PATIENCE; !stuck && read8(block, address) != value;)
        stuck = --patience == 0;
}

static void command(uint8_t socket, uint8_t code)
{
    write8(socket, Sn_CR, code);
    wait_for(socket, Sn_CR, 0);
}

/* The chip may change a count between its two bytes, so it is read until two reads agree. */
static uint16_t read_count(uint8_t socket, uint16_t address)
{
    uint16_t count = read16(socket, address);
    for (uint8_t patience = PATIENCE; count && patience; patience--) {
        uint16_t again = read16(socket, address);
        if (again == count)
            break;
        count = again;
    }
    stuck |= count > BUFFER_SIZE;
    return stuck ? 0 : count;
}

static void open_socket(uint8_t socket, uint8_t mode, uint16_t port, uint8_t opened)
{
    command(socket, CLOSE);
    write8(socket, Sn_IR, 0xFF);
    write8(socket, Sn_MR, mode);
    write16(socket, Sn_PORT, port);
    command(socket, OPEN);
    wait_for(socket, Sn_SR, opened);
}

static void aim(uint8_t socket, uint32_t ip, uint16_t port)
{
    write32(socket, Sn_DIPR, ip);
    write16(socket, Sn_DPORT, port);
}

static void transmit(uint8_t socket, const uint8_t *data, size_t size)
{
    uint16_t pointer = read16(socket, Sn_TX_WR);
    write_bytes(socket + TX_BUFFER, pointer, data, size);
    write16(socket, Sn_TX_WR, pointer + size);
    command(socket, SEND);
}

static void consume(uint8_t socket, uint16_t up_to)
{
    write16(socket, Sn_RX_RD, up_to);
    command(socket, RECV);
}

void ethernet_reset(const uint8_t mac[MAC_SIZE])
{
    stuck = sending = false;
    memcpy(own_mac, mac, MAC_SIZE);
    pulse_ethernet_reset();
    /* A shield's reset supervisor holds the chip for a few tenths of a second more. */
    for (uint8_t waits = WAKING_WAITS; waits && read8(COMMON, VERSIONR) != CHIP_VERSION; waits--)
        hardware_wait();
    write8(COMMON, MR, MR_RST); /* for shields whose reset line is not wired to the board's pin */
    wait_for(COMMON, MR, 0);
    write_bytes(COMMON, SHAR, mac, MAC_SIZE);
    write8(COMMON, RCR, RETRIES);
}

static bool send_pending(void)
{
    uint8_t ended = sending ? read8(TCP, Sn_IR) & (IR_SEND_OK | IR_TIMEOUT) : 0;
    if (ended) {
        write8(TCP, Sn_IR, ended);
        sending = false;
    }
    return sending;
}

bool ethernet_healthy(void)
{
    /* A dip in the supply resets the chip alone, which then has forgotten its MAC address. */
    uint8_t mac[MAC_SIZE];
    read_bytes(COMMON, SHAR, mac, MAC_SIZE);
    stuck |= read8(COMMON, VERSIONR) != CHIP_VERSION || memcmp(mac, own_mac, MAC_SIZE);
    stuck |= send_pending() && board_millis() - sent_at > SEND_LIMIT_MS;
    return !stuck;
}

bool ethernet_link_up(void)
{
    return read8(COMMON, PHYCFGR) & PHYCFGR_LNK;
}

void ethernet_set_address(const struct address *address)
{
    write32(COMMON, SIPR, address->ip);
    write32(COMMON, SUBR, address->mask);
    write32(COMMON, GAR, address->router);
}

void tcp_connect(uint32_t ip, uint16_t port, uint16_t local_port)
{
    sending = false;
    open_socket(TCP, MODE_TCP | MODE_NO_DELAYED_ACK, local_port, SOCK_INIT);
    aim(TCP, ip, port);
    command(TCP, CONNECT);
}

void tcp_close(void)
{
    sending = false;
    command(TCP, CLOSE);
}

enum tcp_state tcp_state(void)
{
    uint8_t status = read8(TCP, Sn_SR);
    if (status == SOCK_ESTABLISHED)
        return TCP_OPEN;
    /* On the way the chip also shows values that its datasheet leaves out; the caller's time limits cover
     * those. */
    return status == SOCK_CLOSED || status == SOCK_CLOSE_WAIT ? TCP_CLOSED : TCP_CHANGING;
}

bool tcp_can_send(size_t size)
{
    return !send_pending() && read_count(TCP, Sn_TX_FSR) >= size;
}

void tcp_send(const uint8_t *data, size_t size)
{
    transmit(TCP, data, size);
    sending = true;
    sent_at = board_millis();
}

size_t tcp_receive(uint8_t *data, size_t capacity)
{
    size_t size = read_count(TCP, Sn_RX_RSR);
    if (size > capacity)
        size = capacity;
    if (size) {
        uint16_t pointer = read16(TCP, Sn_RX_RD);
        read_bytes(TCP + RX_BUFFER, pointer, data, size);
        consume(TCP, pointer + size);
    }
    return size;
}

void dhcp_port_send(uint32_t ip, const uint8_t *data, size_t size)
{
    /* A fresh socket has no earlier SEND to wait for, and no stale answers. */
    open_socket(UDP, MODE_UDP, DHCP_CLIENT_PORT, SOCK_UDP);
    aim(UDP, ip, DHCP_SERVER_PORT);
    transmit(UDP, data, size);
}

size_t dhcp_port_receive(uint8_t *data, size_t capacity)
{
    uint16_t waiting = read_count(UDP, Sn_RX_RSR);
    if (waiting < UDP_HEADER_SIZE)
        return 0;
    uint16_t start = read16(UDP, Sn_RX_RD) + UDP_HEADER_SIZE;
    uint16_t size = read16(UDP + RX_BUFFER, start - 2);
    if (size > waiting - UDP_HEADER_SIZE) {
        command(UDP, CLOSE); /* the buffer makes no sense; the next send opens it afresh */
        return 0;
    }
    if (size <= capacity)
        read_bytes(UDP + RX_BUFFER, start, data, size);
    consume(UDP, start + size);
    return size <= capacity ? size : 0;
}
