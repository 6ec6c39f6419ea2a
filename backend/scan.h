/* The work that a node does on its shares: each function answers the task of that name. */
#pragma once

#include "backend/driver.h"
#include "backend/share_map.h"
#include "backend/task.h"

struct scan_source {
    struct driver *driver; /* for its pulse and cancellation */
    struct share_map *share_map;
    int directory;
    unsigned threads;
};

/* `reply` has task_reply_size bytes. */
int scan_answer(const struct scan_source *source, const struct task *task, uint8_t *reply);
int scan_audit(const struct scan_source *source, const struct task *task, uint8_t *reply);
int scan_scrub(const struct scan_source *source, const struct task *task, uint8_t *reply);

/* An audit and a scrub in one pass. -EBADMSG where a scrub would set any bit. */
int scan_verify(const struct scan_source *source, const struct task *task, uint8_t *reply);

/* Answers OP_READ_PARTS. Checksums are not verified, and a skipped slot gives zeros. */
int scan_copy(const struct scan_source *source, const struct task *task, uint8_t *reply);

/* -EBADMSG if any checksum fails, so that damage does not spread to the share being rebuilt. */
int scan_help(const struct scan_source *source, const struct task *task, uint8_t *reply);
