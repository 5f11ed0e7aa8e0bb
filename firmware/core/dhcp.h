/* A DHCP client (RFC 2131) with no I/O: datagrams and seconds go in, datagrams come out. */
#pragma once

#include "ethernet.h"
#include "scanner.h"
#include "writer.h"

#define DHCP_SIZE 576 /* the most that a server may send unasked */
#define BROADCAST UINT32_MAX

struct dhcp {
    enum { DHCP_SELECTING, DHCP_REQUESTING, DHCP_BOUND } stage;
    struct address address; /* all zeros unless bound */
    uint32_t offered, server, transaction;
    uint32_t leased_at, lease_s, sent_at;
    uint8_t attempts; /* since the last answer */
    bool moved;
    uint8_t mac[MAC_SIZE];
    uint32_t string_id;
};

void dhcp_start(struct dhcp *dhcp, const uint8_t mac[MAC_SIZE], uint32_t string_id);
/* The cable may now be in another network: ask at once, but keep the address unless told otherwise. */
void dhcp_link_returned(struct dhcp *dhcp);
/* Writes a datagram if one is due, and returns where to send it, or 0. */
uint32_t dhcp_poll(struct dhcp *dhcp, uint32_t now_s, uint16_t noise, struct writer *out);
void dhcp_receive(struct dhcp *dhcp, struct scanner datagram);
