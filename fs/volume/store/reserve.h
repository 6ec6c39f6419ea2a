/*
 * The reserve is a file of noise on each backend. If others fill the disk, removing it makes room
 * for the commit that deletes our files. All but the first of these wait.
 */
#pragma once

#include "fs/volume/core/core.h"

/* Works out how large it should be. Returns whether its size is to change. */
bool reserve_weigh(struct volume *volume);

/*
 * Repeats a PUT, without the reserve, where `batch` found no space for it. Returns who took it
 * then, and sets `*full` if any did not.
 */
nodeset reserve_retry(struct volume *volume, const struct batch *batch,
                      const struct request *request, bool *full);

/* Removes the reserve if that is what it takes for `data` to fit. Returns whether it does. */
bool reserve_make_room(struct volume *volume, uint64_t data);

void reserve_restore(struct volume *volume, nodeset nodes);
