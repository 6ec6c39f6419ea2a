/*
 * Looks at what the members' locations hold. A backend is known by its header or, failing that, by
 * its shares. So those that traded places are put back in order, and anything else stays down and
 * is never written. These wait.
 */
#pragma once

#include "fs/volume/backends/condition.h"
#include "fs/volume/core/core.h"
#include "fs/volume/format/header.h"

/* Unless `listings` is NULL, it receives those of the members returned: the ones found up. */
nodeset survey_run(struct volume *volume, nodeset which, struct listing listings[NODES_MAX]);

/*
 * Surveys the members that are down and due another look. If `eager`, so that a write may go
 * through after all, also every directory that is down and every member that refused writes.
 * Returns whether any was due.
 */
bool survey_absent(struct volume *volume, bool eager);

/* Says what a listing is: BACKEND_OK and its index if it has a header of this volume. */
enum backend_state survey_identify(const struct volume *volume, const struct listing *listing,
                                   struct header_label *label, struct errmsg *why);
