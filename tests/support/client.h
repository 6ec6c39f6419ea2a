/* A volume opened through its API, with files in its root. Failures that no caller wants assert. */
#pragma once

#include "fs/volume/volume.h"
#include "util/blob.h"

#define CLIENT_PASSPHRASE "correct horse"

struct client {
    struct folder *folder;
    struct volume *volume;
    struct errmsg why;
};

/* Makes the volume folder `path`, with its backends in `path`/backends. */
void client_create(const char *path, const struct scheme_wish *wish);

/* Backend `index` of that volume, valid as long as a sandbox_path. */
const char *client_backend(const char *path, unsigned index);

/* Takes backends away as an unplugged disk would go, or brings them back. */
void client_unplug(const char *path, nodeset backends);
void client_plug(const char *path, nodeset backends);

/* Makes a second folder for the backends of `path`. */
void client_clone(const char *path, const char *copy);

int client_open_with(struct client *client, const char *path, const char *passphrase);
void client_open(struct client *client, const char *path);
void client_open_as(struct client *client, const char *path, const struct volume_options *options);
int client_close(struct client *client);

/* Creates the file if there is none. That and the write are separate changes. */
int client_write(struct client *client, const char *name, uint64_t offset, const void *bytes,
                 size_t size);

/* A whole file, or NULL if there is none. */
struct blob *client_read(struct client *client, const char *name);

/* For a file that holds its own name. */
int client_put(struct client *client, const char *name);
bool client_has(struct client *client, const char *name);
