/* Requests for work on an open volume, which a daemon or the command's own process carries out. */
#pragma once

#include "fs/mount/report.h"

enum {
    CONTROL_FETCH_MAX = 1 << 21 /* files */
};

enum repair_flags {
    REPAIR_FULL = 1,         /* compare every share with the unsealed data, before and after */
    REPAIR_DISCARD_FORK = 2, /* first give up every other history */
};

/* `command` is "status", "compact" or "umount". All that the last does here is save. */
json_t *control_job_plain(const char *command);
json_t *control_job_check(bool full);
json_t *control_job_repair(const struct replacement *replacements, size_t count, unsigned flags);
json_t *control_job_fetch(const uint64_t *inos, size_t count);

/* -EPROTO for a malformed request. `*report` is the caller's after success, and NULL otherwise. */
int control_job_run(struct volume *volume, const json_t *request, const struct progress *progress,
                    json_t **report, struct errmsg *why);
