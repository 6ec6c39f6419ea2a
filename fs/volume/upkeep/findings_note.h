/* What an open volume writes down for `status`, which has no key. */
#pragma once

#include "fs/volume/core/core.h"

/* Which files the last commit needs, and which backends hold a fork. Does not wait. */
void findings_note_write(struct volume *volume);

/* That these listings did not open, if `error` is a rollback or a fork. Does not wait. */
void findings_note_refusal(struct volume *volume, const struct listing listings[NODES_MAX],
                           nodeset listed, int error);
