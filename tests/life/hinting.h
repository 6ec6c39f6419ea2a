/* Hints, the disk cache and the spill, in a life. No column may ever be used twice. */
#pragma once

#include "fs/volume/core/options.h"

/* Lets the dice choose what a mount keeps on the client's disk. */
void hinting_choose(struct volume_options *options);

void hinting_start(void);
void hinting_check(void);
