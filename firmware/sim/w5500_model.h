/* A W5500 as its SPI port shows it. TCP and UDP end on this machine's loopback and nowhere else.
 * It stops the simulation if the firmware breaks one of the datasheet's rules. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum w5500_failure {
    WORKING,
    DEAD,           /* until the reset pin is pulsed */
    COMMANDS_STUCK, /* Sn_CR never clears, until any reset */
    SEND_STUCK,     /* SEND ends in neither SEND_OK nor TIMEOUT, until any reset */
    DEAF,           /* every register is in order and nothing passes, until any reset */
};

struct w5500_world {
    bool link;        /* the cable is in */
    bool reachable;   /* and the rest of the network carries packets */
    bool reset_wired; /* to the board's pin 8 */
    enum w5500_failure failure;
    /* Takes all datagrams, each behind its source and destination address. Replies come as they are. */
    uint16_t udp_port;
    unsigned connects;
};

extern struct w5500_world world;

void w5500_reset(void);
void w5500_pull_reset_pin(void);
void w5500_end_frame(void);
uint8_t w5500_exchange(uint8_t byte);
void w5500_pass_millisecond(void);
uint32_t w5500_own_ip(void);
