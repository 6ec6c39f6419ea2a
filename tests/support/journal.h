/*
 * Records what is done to a volume's files, and makes the states that a power cut could leave. A
 * test that uses it wraps write, fsync, renameat and unlinkat. No fsync then reaches the disk.
 *
 * Each backend is a disk of its own. It keeps a file's bytes once the file is synced, and a change
 * of names once the directory is. Of the rest it keeps any part, in any order.
 */
#pragma once

#include "codec/nodeset.h"

#include <stdbool.h>
#include <stddef.h>

/* `path` is a volume made by client_create. What it holds now counts as synced. */
void journal_start(const char *path, unsigned backends);
void journal_stop(void);
void journal_free(void);

/* A moment is the number of calls made so far. */
size_t journal_now(void);

/* Whether the next call after `moment` is a write or a sync, or there is none. */
bool journal_is_cut(size_t moment);

/* Fills the empty directory `path` with the volume as a cut leaves it. Throws the dice. */
void journal_crash(size_t moment, const char *path);
