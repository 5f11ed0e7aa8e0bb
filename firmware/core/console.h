/* Set-up over the serial port. Each line is a command; its answer ends in `ok` or `error: ...`. */
#pragma once

#include "node.h"

struct console {
    struct settings draft; /* what `set` changes, and `save` takes into use */
    uint8_t line[96], size;
    bool too_long;
};

void console_start(struct console *console, const struct node *node);
/* Runs at most one command. */
void console_poll(struct console *console, struct node *node);
