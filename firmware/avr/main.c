#include "console.h"
#include "hardware.h"
#include "node.h"

static struct node node;
static struct console console;

int main(void)
{
    hardware_start();
    node_start(&node);
    console_start(&console, &node);
    for (;;) {
        node_poll(&node);
        console_poll(&console, &node);
        hardware_wait();
    }
}
