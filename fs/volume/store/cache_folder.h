/*
 * The files in the user's cache folder. Functions return a descriptor or a negative errno, and none
 * needs the lock. They are opened before a volume is mounted, so a mount that covers the folder is
 * never asked for them.
 */
#pragma once

#include "fs/volume/core/core.h"

/* A file with no name, which goes when it is closed. */
int cache_folder_temporary(const char *path);

/*
 * A volume's own folder for one purpose, made if need be, and marked for backups to leave out. It
 * is locked until it is closed: -EBUSY if another process has it.
 */
int cache_folder_lock(const char *path, const uint8_t id[VOLUME_ID_SIZE], const char *purpose);

/* Opens a file there for reading and writing, and makes it if need be. */
int cache_folder_file(int folder, const char *name);

/* Seals the bytes, and replaces a file with them. Returns 0 on success. */
int cache_folder_save(const struct volume *volume, int folder, const char *name,
                      const struct blob *plain);

/* What was saved under that name; or NULL, if it is absent or damaged. */
struct blob *cache_folder_load(const struct volume *volume, int folder, const char *name);

enum {
    CACHE_FOLDER_SAVED_MAX = 1 << 30
};
