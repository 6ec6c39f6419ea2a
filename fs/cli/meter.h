/* The progress of long work, on a terminal, and Ctrl-C. A process has one meter at a time. */
#pragma once

#include "fs/volume/upkeep/upkeep.h"

struct meter {
    struct progress progress; /* to pass to the work */
    bool lively, drawn;
    int64_t next_draw;
};

/* From now on the first SIGINT, SIGTERM or SIGHUP interrupts the work, and a second kills. */
void meter_start(struct meter *meter);

/* Erases the line. The signals stay caught, so that the volume can still be closed. */
void meter_stop(struct meter *meter);
