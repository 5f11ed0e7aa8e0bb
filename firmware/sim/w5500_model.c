/* It shares no constant with avr/w5500.c, so that a slip in one does not pass by being in both. */
#include "w5500_model.h"

#include <arpa/inet.h>
#include <errno.h>
#include <netinet/tcp.h>
#include <string.h>
#include <unistd.h>

#include "chip.h"

#define BUFFER 2048
#define NEGOTIATION_MS 1500 /* from a reset until the link is up */
#define SUPERVISOR_MS 240   /* for which a shield holds the chip after its reset line is let go */
#define ARP_MS 15

enum { MODE = 0, MASK = 5, OWN_IP = 15, RETRY_TIME = 25, RETRY_COUNT = 27, PHY = 46, VERSION = 57 };
enum { COMMAND = 1, INTERRUPT = 2, STATUS = 3, OWN_PORT = 4, PEER_IP = 12, PEER_PORT = 16 };
enum { TX_FREE = 32, TX_READ = 34, TX_WRITE = 36, RX_SIZE = 38, RX_READ = 40, RX_WRITE = 42 };
enum { CLOSED = 0, ARP = 1, INIT = 19, ESTABLISHED = 23, CLOSE_WAIT = 28, UDP = 34 };
enum { CONNECTED = 1, DISCONNECTED = 2, RECEIVED = 4, TIMEOUT = 8, SEND_OK = 16 };

struct socket {
    uint8_t registers[64], tx[BUFFER], rx[BUFFER];
    uint16_t send_up_to, freed_up_to;
    bool sending;
    unsigned waited_ms;
    int fd; /* 0 if none */
};

struct w5500_world world = {.link = true, .reachable = true, .reset_wired = true};
static uint8_t common[64];
static struct socket sockets[8];
static unsigned since_reset_ms, held_ms, frame_position;
static uint16_t frame_address;
static uint8_t frame_control;
/* Connections that were closed while nothing could tell the peer. */
static int abandoned[64];
static unsigned abandoned_count;

static uint16_t get16(const uint8_t *at)
{
    return at[0] << 8 | at[1];
}

static void set16(uint8_t *at, uint16_t value)
{
    at[0] = value >> 8;
    at[1] = value;
}

uint32_t w5500_own_ip(void)
{
    return (uint32_t)get16(common + OWN_IP) << 16 | get16(common + OWN_IP + 2);
}

static bool link_up(void)
{
    return world.link && since_reset_ms >= NEGOTIATION_MS;
}

static bool packets_pass(void)
{
    return link_up() && world.reachable && world.failure != DEAD && world.failure != DEAF;
}

static void close_socket(struct socket *s)
{
    if (s->fd && !packets_pass() && abandoned_count < 64)
        abandoned[abandoned_count++] = s->fd;
    else if (s->fd)
        close(s->fd);
    s->fd = 0;
    s->sending = false;
    s->registers[STATUS] = CLOSED;
}

void w5500_reset(void)
{
    since_reset_ms = 0;
    for (int i = 0; i < 8; i++)
        close_socket(&sockets[i]);
    memset(sockets, 0, sizeof sockets);
    memset(common, 0, sizeof common);
    set16(common + RETRY_TIME, 2000);
    common[RETRY_COUNT] = 8;
    common[VERSION] = 4;
    world.failure = WORKING;
}

void w5500_pull_reset_pin(void)
{
    if (world.reset_wired) {
        w5500_reset();
        held_ms = SUPERVISOR_MS;
    }
}

static int loopback_socket(int type, uint16_t port)
{
    struct sockaddr_in peer = {
        .sin_family = AF_INET, .sin_port = htons(port), .sin_addr = {htonl(INADDR_LOOPBACK)}};
    int fd = socket(AF_INET, type, 0), on = 1;
    if (type == SOCK_STREAM)
        setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
    if (connect(fd, (struct sockaddr *)&peer, sizeof peer) == 0)
        return fd;
    close(fd);
    return 0;
}

/* Far from zero, so that they wrap within a test. */
static void reset_pointers(struct socket *s)
{
    s->send_up_to = s->freed_up_to = 0xFF00;
    for (int pointer = TX_READ; pointer <= RX_WRITE; pointer += 2)
        set16(s->registers + pointer, 0xFF00);
}

static void start_send(struct socket *s)
{
    if (s->registers[STATUS] == CLOSED)
        return; /* it timed out since the firmware last looked */
    if (s->sending)
        die("SEND before the last one's SEND_OK");
    s->send_up_to = get16(s->registers + TX_WRITE);
    if ((uint16_t)(s->send_up_to - get16(s->registers + TX_READ)) > BUFFER)
        die("SEND of more than the buffer holds");
    s->sending = true;
    s->waited_ms = 0;
}

static void run_command(struct socket *s, uint8_t command)
{
    uint8_t protocol = s->registers[MODE] & 15;
    switch (command) {
    case 1:
        close_socket(s);
        reset_pointers(s);
        s->registers[STATUS] = protocol == 1 ? INIT : protocol == 2 ? UDP : CLOSED;
        if (protocol == 2 && world.udp_port)
            s->fd = loopback_socket(SOCK_DGRAM, world.udp_port);
        break;
    case 4:
        if (s->registers[STATUS] != INIT || !w5500_own_ip() || !common[MASK] ||
            !get16(s->registers + OWN_PORT))
            die("CONNECT without an open socket, an address, a mask and a port");
        s->registers[STATUS] = ARP;
        s->waited_ms = 0;
        world.connects++;
        break;
    case 16:
        close_socket(s);
        break;
    case 32:
        start_send(s);
        break;
    case 64:
        s->freed_up_to = get16(s->registers + RX_READ);
        if ((uint16_t)(get16(s->registers + RX_WRITE) - s->freed_up_to) > BUFFER)
            die("RECV of more than has arrived");
        break;
    default:
        die("a socket command that the model lacks");
    }
}

static void time_out(struct socket *s)
{
    s->registers[INTERRUPT] |= TIMEOUT;
    s->sending = false;
    if (s->registers[STATUS] != UDP)
        close_socket(s);
}

static void finish_connect(struct socket *s)
{
    unsigned arp_limit_ms = get16(common + RETRY_TIME) / 10 * (common[RETRY_COUNT] + 1);
    if (++s->waited_ms > arp_limit_ms) {
        time_out(s);
    } else if (s->waited_ms >= ARP_MS && packets_pass() && s->registers[PEER_IP] == 127) {
        s->fd = loopback_socket(SOCK_STREAM, get16(s->registers + PEER_PORT));
        s->registers[STATUS] = s->fd ? ESTABLISHED : CLOSED;
        s->registers[INTERRUPT] |= s->fd ? CONNECTED : DISCONNECTED;
        reset_pointers(s);
    }
}

/* The wait doubles with each retry, for as long as it fits 16 bits. */
static unsigned retry_limit_ms(void)
{
    unsigned total = 0, wait = get16(common + RETRY_TIME);
    for (int i = 0; i <= common[RETRY_COUNT]; i++) {
        total += wait;
        wait *= wait < 0x8000 ? 2 : 1;
    }
    return total / 10;
}

static void finish_send(struct socket *s)
{
    bool udp = s->registers[STATUS] == UDP;
    if (!packets_pass()) {
        if (++s->waited_ms > retry_limit_ms())
            time_out(s);
        return;
    }
    uint8_t data[8 + BUFFER];
    size_t size = udp ? 8 : 0;
    memcpy(data, common + OWN_IP, 4);
    memcpy(data + 4, s->registers + PEER_IP, 4);
    for (uint16_t at = get16(s->registers + TX_READ); at != s->send_up_to; at++)
        data[size++] = s->tx[at % BUFFER];
    bool to_dhcp = get16(s->registers + OWN_PORT) == 68 && get16(s->registers + PEER_PORT) == 67;
    if (s->fd && (!udp || to_dhcp))
        send(s->fd, data, size, MSG_NOSIGNAL);
    set16(s->registers + TX_READ, s->send_up_to);
    s->registers[INTERRUPT] |= SEND_OK;
    s->sending = false;
}

static void receive(struct socket *s)
{
    uint8_t data[8 + BUFFER] = {127, 0, 0, 1, 0, 67};
    uint16_t end = get16(s->registers + RX_WRITE);
    size_t room = BUFFER - (uint16_t)(end - s->freed_up_to);
    ssize_t size;
    if (s->registers[STATUS] == UDP) {
        size = recv(s->fd, data + 8, BUFFER, MSG_DONTWAIT);
        if (size <= 0 || (size_t)size + 8 > room)
            return;
        set16(data + 6, size);
        size += 8;
    } else {
        size = room ? recv(s->fd, data, room, MSG_DONTWAIT) : -1;
        if (size == 0)
            s->registers[STATUS] = CLOSE_WAIT;
        else if (size < 0 && room && errno != EAGAIN)
            close_socket(s);
    }
    for (ssize_t i = 0; i < size; i++)
        s->rx[end++ % BUFFER] = data[i];
    set16(s->registers + RX_WRITE, end);
    s->registers[INTERRUPT] |= size > 0 ? RECEIVED : 0;
}

void w5500_pass_millisecond(void)
{
    since_reset_ms += since_reset_ms < NEGOTIATION_MS;
    held_ms -= held_ms > 0;
    while (abandoned_count && packets_pass())
        close(abandoned[--abandoned_count]);
    for (struct socket *s = sockets; s < sockets + 8; s++) {
        if (s->registers[STATUS] == ARP)
            finish_connect(s);
        if (s->sending && world.failure != SEND_STUCK)
            finish_send(s);
    }
}

static uint8_t read_socket_register(struct socket *s, uint16_t address)
{
    if (address == RX_SIZE) {
        if (s->fd && packets_pass())
            receive(s);
        set16(s->registers + RX_SIZE, get16(s->registers + RX_WRITE) - s->freed_up_to);
    }
    if (address == TX_FREE)
        set16(s->registers + TX_FREE, BUFFER - (s->send_up_to - get16(s->registers + TX_READ)));
    return s->registers[address];
}

static void write_socket_register(struct socket *s, uint16_t address, uint8_t byte)
{
    if (address == INTERRUPT)
        s->registers[INTERRUPT] &= ~byte;
    else if (address == COMMAND && world.failure != COMMANDS_STUCK)
        run_command(s, byte);
    else
        s->registers[address] = byte;
}

static uint8_t access_byte(uint8_t block, uint16_t address, bool write, uint8_t byte)
{
    struct socket *s = &sockets[block / 4];
    if (block % 4 >= 2) {
        uint8_t *cell = &(block % 4 == 2 ? s->tx : s->rx)[address % BUFFER];
        return write ? *cell = byte : *cell;
    }
    if (address >= 64 || (block && block % 4 == 0))
        die("a register that the chip does not have");
    if (block && write)
        write_socket_register(s, address, byte);
    else if (block)
        return read_socket_register(s, address);
    else if (write && address == MODE && byte & 128)
        w5500_reset();
    else if (write)
        common[address] = byte;
    else
        return address == PHY ? 0xB8 | (link_up() ? 7 : 0) : common[address];
    return 0;
}

void w5500_end_frame(void)
{
    frame_position = 0;
}

uint8_t w5500_exchange(uint8_t byte)
{
    if (world.failure == DEAD || held_ms)
        return 0xFF;
    if (frame_position < 3) {
        if (frame_position++ < 2)
            frame_address = frame_address << 8 | byte;
        else
            frame_control = byte;
        return frame_position;
    }
    if (frame_control & 3)
        die("a fixed-length frame, which the model lacks");
    return access_byte(frame_control >> 3, frame_address++, frame_control & 4, byte);
}
