/* The VOLUME folder: its configuration, its lock and the last commit seen. It holds no secret. */
#pragma once

#include "fs/volume/format/config.h"
#include "fs/volume/format/stamp.h"
#include "util/blob.h"
#include "util/owner.h"

#include <time.h>

enum {
    FOLDER_NOTICE_SIZE = 128
};

struct folder {
    char *path; /* resolved */
    struct config config;
    struct owner owner;   /* of the folder, and so of the volume */
    struct stamp seen;    /* zero if unknown */
    time_t seen_at;       /* when an earlier process saw it, or 0 */
    struct stamp resumed; /* see lineage.h. It is here before a commit can record it */
    int lock;             /* or -1. Only its holder writes in the folder */
    int shared_lock;      /* or -1 */
};

/* Reads the folder and changes nothing. -ENOMEDIUM if `path` is no volume folder. */
int folder_open(const char *path, struct folder **folder, struct errmsg *why);

/* -EBUSY if another process has it. The lock passes through fork, and ends with folder_close. */
int folder_lock(struct folder *folder, struct errmsg *why);

/* For one that only reads. Others may do the same, and folder_in_use does not see them. */
int folder_lock_shared(struct folder *folder, struct errmsg *why);

/* Closes this process's copy of either lock. */
void folder_unlock(struct folder *folder);

/* Accepts NULL. */
void folder_close(struct folder *folder);

/* The holder of the lock may leave a line of text, which says how to reach it. */
int folder_post(struct folder *folder, const char *notice);

/* Whether another process holds the lock. If so, gives its notice, which may be empty. */
bool folder_in_use(const struct folder *folder, char notice[FOLDER_NOTICE_SIZE]);

/* A backend's absolute location, or NULL if it is unknown. The caller frees it. */
char *folder_location(const struct folder *folder, unsigned index);

/* The rest is for this layer. */

/* A folder that is not on disk yet. -EEXIST unless `path` is absent or holds no volume. */
int folder_new(const char *path, struct folder **folder, struct errmsg *why);
void folder_set_location(struct folder *folder, unsigned index, const char *absolute);
int folder_save_config(struct folder *folder, struct errmsg *why);
void folder_save_seen(struct folder *folder, struct stamp seen, bool durably);
void folder_save_resumed(struct folder *folder, struct stamp resumed); /* durably */

/* A whole file of the folder. NULL if it cannot be read, or is larger than `limit`. */
struct blob *folder_load(const struct folder *folder, const char *name, size_t limit);

/* Replaces a file, or removes it if `size` is 0. Does nothing without the lock, or on failure. */
void folder_update(struct folder *folder, const char *name, const void *bytes, size_t size);
