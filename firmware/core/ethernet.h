/* What the portable logic needs of a network chip: one TCP connection and DHCP's UDP port.
 * No call waits for the network. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define MAC_SIZE 6

/* Addresses are numbers: 192.168.1.2 is 0xC0A80102. */
struct address {
    uint32_t ip, mask, router;
};

enum tcp_state { TCP_CLOSED, TCP_CHANGING, TCP_OPEN };

/* Takes up to 0.6 s. */
void ethernet_reset(const uint8_t mac[MAC_SIZE]);
/* False once the chip has stopped answering or lost its set-up, until the next reset. */
bool ethernet_healthy(void);
bool ethernet_link_up(void);
void ethernet_set_address(const struct address *address);

void tcp_connect(uint32_t ip, uint16_t port, uint16_t local_port);
void tcp_close(void);
enum tcp_state tcp_state(void);
bool tcp_can_send(size_t size);
void tcp_send(const uint8_t *data, size_t size);
size_t tcp_receive(uint8_t *data, size_t capacity);

void dhcp_port_send(uint32_t ip, const uint8_t *data, size_t size);
/* Returns 0 if nothing has come. A datagram that does not fit is dropped. */
size_t dhcp_port_receive(uint8_t *data, size_t capacity);
