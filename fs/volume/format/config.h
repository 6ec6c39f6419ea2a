/* VOLUME/config: which volume this is and where its backends are. People may edit it. */
#pragma once

#include "pir/scheme.h"

enum {
    FORMAT_VERSION = 1,
    VOLUME_ID_SIZE = 16,
    CONFIG_SIZE_MAX = 1 << 20
};

struct config {
    uint8_t id[VOLUME_ID_SIZE];
    struct scheme scheme;
    char *locations[NODES_MAX]; /* as written, so perhaps relative to VOLUME; NULL if unknown */
    char *rsh, *remote_path;    /* or NULL */
};

/* -EBADMSG with the number of the line at fault. After success, release it with config_clear. */
int config_parse(const char *text, size_t size, struct config *config, struct errmsg *why);

/* The caller frees it. */
char *config_format(const struct config *config);

void config_clear(struct config *config);
