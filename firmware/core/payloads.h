/* The JSON that a node sends and reads. docs/nodes/protocol.md describes each message. */
#pragma once

#include "node.h"

struct gateway_word {
    int64_t unix_ms;
    bool fault;
};

/* Keys that it does not know are ignored, so that a later gateway can add some. */
bool parse_gateway_word(struct scanner json, struct gateway_word *word);

/* The reading is `node->in_flight`. */
void put_reading(struct writer *out, const struct node *node, int64_t unix_ms);
void put_fallback(struct writer *out, const struct node *node);
void put_status(struct writer *out, const struct node *node);
