#include "fake.h"

#include "board.h"
#include "crc.h"

struct fake fake;
struct node node;
static struct console console;

static const char *typed = "";
static char answer[2048];
static enum tcp_state tcp;
static uint8_t inbound[1 << 17];
static size_t inbound_start, inbound_end;
static double next_word;
static enum channel converting;

uint32_t board_millis(void)
{
    return fake.millis;
}

void board_set_alarm(bool on)
{
    fake.alarm = on;
}

bool board_serial_read(char *character)
{
    *character = *typed;
    typed += *character != 0;
    return *character;
}

void board_serial_write(const uint8_t *data, size_t size)
{
    if (strlen(answer) + size < sizeof answer)
        strncat(answer, (const char *)data, size);
}

uint8_t board_eeprom_read(uint16_t address)
{
    return fake.eeprom[address];
}

void board_eeprom_update(uint16_t address, uint8_t value)
{
    if (fake.eeprom[address] == value || fake.writes_left == 0)
        return;
    /* The write that the power cut interrupts leaves its cell with neither value. */
    fake.eeprom[address] = --fake.writes_left == 0 ? value ^ 0x5A : value;
    fake.wear[address]++;
}

void ethernet_reset(const uint8_t mac[MAC_SIZE])
{
    (void)mac;
    tcp = TCP_CLOSED;
    fake.chip_resets++;
}

bool ethernet_healthy(void)
{
    return true;
}

bool ethernet_link_up(void)
{
    return fake.link;
}

void ethernet_set_address(const struct address *address)
{
    (void)address;
}

void dhcp_port_send(uint32_t ip, const uint8_t *data, size_t size)
{
    (void)ip, (void)data, (void)size;
}

size_t dhcp_port_receive(uint8_t *data, size_t capacity)
{
    (void)data, (void)capacity;
    return 0;
}

void tcp_connect(uint32_t ip, uint16_t port, uint16_t local_port)
{
    (void)ip, (void)port, (void)local_port;
    fake.connected_at[fake.connects++ % 64] = fake.now;
    tcp = fake.broker_up ? TCP_OPEN : TCP_CLOSED;
    inbound_start = inbound_end = 0;
}

void tcp_close(void)
{
    tcp = TCP_CLOSED;
}

enum tcp_state tcp_state(void)
{
    return fake.broker_up ? tcp : TCP_CLOSED;
}

bool tcp_can_send(size_t size)
{
    (void)size;
    return true;
}

size_t tcp_receive(uint8_t *data, size_t capacity)
{
    size_t size = inbound_end - inbound_start < capacity ? inbound_end - inbound_start : capacity;
    memcpy(data, inbound + inbound_start, size);
    inbound_start += size;
    if (inbound_start == inbound_end)
        inbound_start = inbound_end = 0;
    return size;
}

void deliver_bytes(const void *data, size_t size)
{
    if (tcp != TCP_OPEN || !fake.link || !fake.broker_answers)
        return;
    CHECK(inbound_end + size <= sizeof inbound);
    memcpy(inbound + inbound_end, data, size);
    inbound_end += size;
}

size_t make_publish(uint8_t *packet, uint8_t flags, const char *topic, const void *payload, size_t size)
{
    uint8_t *at = packet;
    *at++ = 0x30 | flags;
    for (size_t length = 2 + strlen(topic) + size; length; length >>= 7)
        *at++ = (length & 127) | (length > 127 ? 128 : 0);
    *at++ = 0;
    *at++ = strlen(topic);
    memcpy(at, topic, strlen(topic));
    memcpy(at + strlen(topic), payload, size);
    return at + strlen(topic) + size - packet;
}

void deliver(const char *topic, const void *payload, size_t size)
{
    static uint8_t packet[sizeof inbound];
    deliver_bytes(packet, make_publish(packet, 0, topic, payload, size));
}

static void take_publish(const uint8_t *body, size_t size)
{
    char topic[128] = "", payload[MQTT_OUT_SIZE] = "";
    const uint8_t *id = body + 2 + body[1];
    memcpy(topic, body + 2, body[1]);
    memcpy(payload, id + 2, body + size - id - 2);
    if (strstr(topic, "/node/status")) {
        strcpy(fake.status, payload);
        fake.statuses++;
        next_word = fake.now;
    } else if (strstr(topic, "/node/fallback")) {
        strcpy(fake.fallback, payload);
    } else {
        struct received *reading = &fake.readings[fake.reading_count++];
        CHECK(sscanf(payload, "{\"time\":%lf,\"boot\":%*u,\"seq\":%u,\"samples\":%u,\"poa_global\":%lf",
                     &reading->time, &reading->seq, &reading->samples, &reading->poa_global) >= 3);
    }
    deliver_bytes((uint8_t[]){0x40, 2, id[0], id[1]}, 4);
}

void tcp_send(const uint8_t *data, size_t size)
{
    bool long_packet = data[1] & 128;
    const uint8_t *body = data + 2 + long_packet;
    size_t length = long_packet ? (data[1] & 127) | data[2] << 7 : data[1];
    CHECK(body + length == data + size);
    if (!fake.link)
        return;
    if (data[0] == 0x10) {
        deliver_bytes((uint8_t[]){0x20, 2, 0, fake.connack}, 4);
    } else if (data[0] == 0x82) {
        deliver_bytes((uint8_t[]){0x90, 4, body[0], body[1], 0, 0}, 6);
    } else if (data[0] == 0xC0) {
        fake.pings++;
        deliver_bytes((uint8_t[]){0xD0, 0}, 2);
    } else {
        CHECK((data[0] & 0xFE) == 0x32);
        take_publish(body, length);
    }
}

void fake_reset(uint32_t millis)
{
    memset(&fake, 0, sizeof fake);
    memset(fake.eeprom, 0xFF, sizeof fake.eeprom);
    fake.millis = millis;
    fake.now = next_word = EPOCH;
    fake.writes_left = -1;
    fake.link = fake.broker_up = fake.broker_answers = fake.gateway_up = true;
}

void boot(void)
{
    node_start(&node);
    console_start(&console, &node);
}

void set_up(void)
{
    static const char *const lines[] = {
        "set site roof", "set string east", "set broker 127.0.0.1", "set address 127.0.0.20/8",
        "set voc 36.88", "set isc 8.27", "set series 10",
        /* So that a count is 1 W/m², 0.1 °C, 0.5 V and 0.01 A. */
        "set poa_global linear 0 0 5000 1024 0 5000", "set temp_module linear 625 12.8 2500 51.2",
        "set v_dc linear 0 0 5000 512 0 5000", "set i_dc linear 0 0 5000 10.24 0 5000", "save"};
    memcpy(fake.counts, (uint16_t[]){800, 0, 450, 544, 610}, sizeof fake.counts);
    boot();
    for (size_t i = 0; i < sizeof lines / sizeof *lines; i++)
        CHECK(!strcmp(type(lines[i]), "ok\r\n"));
}

void run(double seconds)
{
    for (long polls = lround(seconds * 100); polls > 0; polls--) {
        for (int i = 0; i < 10; i++)
            converting = sampler_add(fake.counts[converting]);
        fake.millis += 10;
        fake.now += 0.01 * (1 + fake.clock_error);
        if (fake.gateway_up && fake.now >= next_word) {
            char word[64];
            sprintf(word, "{\"time\": %.3f, \"fault\": %s}", fake.now, fake.gateway_fault ? "true" : "false");
            deliver(TOPIC "node/time", word, strlen(word));
            next_word = fake.now + 5;
        }
        node_poll(&node);
    }
}

const char *type(const char *line)
{
    static char with_newline[1024];
    snprintf(with_newline, sizeof with_newline, "%s\n", line);
    answer[0] = 0;
    for (typed = with_newline; *typed;)
        console_poll(&console, &node);
    return answer;
}

void seal(struct weights *weights)
{
    weights->crc = crc32(0, weights, offsetof(struct weights, crc));
}

struct weights some_weights(unsigned variant)
{
    struct weights weights;
    weights_general(&weights, 368.8f, 8.27f);
    weights.string_id = crc32(0, "roof/east", 9);
    for (int i = 0; i < NARX_WEIGHTS; i++)
        weights.values[i] *= 1 + 1e-6f * variant;
    seal(&weights);
    return weights;
}
