/* Keeps the Ethernet chip alive and gives it an address. */
#pragma once

#include "dhcp.h"
#include "settings.h"

enum network_state { NETWORK_NO_CHIP, NETWORK_NO_LINK, NETWORK_NO_ADDRESS, NETWORK_READY };

struct network {
    enum network_state state;
    uint8_t mac[MAC_SIZE];
    struct address address; /* as the chip has it */
    struct dhcp dhcp;
    uint32_t reset_at, useful_at; /* in seconds */
    uint32_t chip_resets;
};

void network_start(struct network *network, const struct settings *settings, uint32_t now_s);
/* Leaves NETWORK_READY for at least one call whenever a connection cannot have survived. */
void network_poll(struct network *network, const struct settings *settings, uint32_t now_s, uint16_t noise,
                  bool broker_answers);
