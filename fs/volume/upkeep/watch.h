/* What a mounted volume does unasked: look after its backends, and reclaim space. */
#pragma once

#include "fs/volume/core/core.h"

void watch_start(struct volume *volume);

/* Waits for long work in the background to stop at its next step. */
void watch_stop(struct volume *volume);
