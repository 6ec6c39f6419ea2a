#include "tests/support/client.h"

#include "fs/volume/files/file.h"
#include "fs/volume/files/tree.h"
#include "fs/volume/setup.h"
#include "tests/support/sandbox.h"
#include "tests/support/unit.h"
#include "util/mem.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static void require(int error, const struct errmsg *why)
{
    if (error)
        fail_msg("%s", why->text);
}

static struct passphrase phrase(const char *text)
{
    return (struct passphrase){text, strlen(text)};
}

void client_create(const char *path, const struct scheme_wish *wish)
{
    const struct setup setup = {.path = path, .options = VOLUME_OPTIONS_DEFAULT};
    struct scheme scheme;
    struct errmsg why;

    require(scheme_choose(&scheme, wish, &why), &why);
    require(setup_create(&setup, &scheme, KDF_COST_MIN, phrase(CLIENT_PASSPHRASE), &why), &why);
}

static const char *numbered(const char *path, const char *prefix, unsigned index)
{
    char name[32];
    snprintf(name, sizeof name, "%s%u", prefix, index);
    return sandbox_path(path, name);
}

const char *client_backend(const char *path, unsigned index)
{
    return numbered(path, "backends/", index);
}

void client_unplug(const char *path, nodeset backends)
{
    NODESET_EACH (i, backends)
        assert_int_equal(rename(client_backend(path, i), numbered(path, "away-", i)), 0);
}

void client_plug(const char *path, nodeset backends)
{
    NODESET_EACH (i, backends)
        assert_int_equal(rename(numbered(path, "away-", i), client_backend(path, i)), 0);
}

void client_clone(const char *path, const char *copy)
{
    char *locations[NODES_MAX];
    struct setup setup = {copy, locations, 0, VOLUME_OPTIONS_DEFAULT};
    struct errmsg why;

    for (; sandbox_has(client_backend(path, setup.count), "."); setup.count++)
        locations[setup.count] = mem_string(client_backend(path, setup.count));
    require(setup_attach(&setup, phrase(CLIENT_PASSPHRASE), &why), &why);
    while (setup.count)
        free(locations[--setup.count]);
}

static int open_volume(struct client *client, const char *path, const char *passphrase,
                       const struct volume_options *options)
{
    require(folder_open(path, &client->folder, &client->why), &client->why);
    require(folder_lock(client->folder, &client->why), &client->why);
    int error =
        volume_open(client->folder, options, phrase(passphrase), &client->volume, &client->why);
    if (error)
        folder_close(client->folder);
    return error;
}

int client_open_with(struct client *client, const char *path, const char *passphrase)
{
    struct volume_options options = VOLUME_OPTIONS_DEFAULT;

    options.window = 0;
    return open_volume(client, path, passphrase, &options);
}

void client_open_as(struct client *client, const char *path, const struct volume_options *options)
{
    require(open_volume(client, path, CLIENT_PASSPHRASE, options), &client->why);
}

void client_open(struct client *client, const char *path)
{
    require(client_open_with(client, path, CLIENT_PASSPHRASE), &client->why);
}

int client_close(struct client *client)
{
    int error = volume_close(client->volume, &client->why);
    folder_close(client->folder);
    return error;
}

int client_write(struct client *client, const char *name, uint64_t offset, const void *bytes,
                 size_t size)
{
    const struct tree_seed seed = {.mode = S_IFREG | 0644};
    struct stat status;

    int error = tree_lookup(client->volume, TREE_ROOT, name, &status);
    if (error == -ENOENT)
        error = tree_make(client->volume, TREE_ROOT, name, &seed, &status);
    if (error)
        return error;
    error = file_write(client->volume, status.st_ino, offset, bytes, size);
    tree_forget(client->volume, status.st_ino, 1);
    return error;
}

struct blob *client_read(struct client *client, const char *name)
{
    struct stat status;

    if (tree_lookup(client->volume, TREE_ROOT, name, &status) != 0)
        return NULL;
    struct blob *whole = blob_new((size_t)status.st_size);
    for (uint8_t *at = whole->bytes; at < whole->bytes + whole->size;) {
        struct file_data data;
        const uint64_t offset = (uint64_t)(at - whole->bytes);
        assert_int_equal(file_read(client->volume, status.st_ino, offset, FILE_IO_MAX, &data), 0);
        assert_true(data.size > 0);
        for (size_t i = 0; i < data.count; i++)
            at = mempcpy(at, data.parts[i].iov_base, data.parts[i].iov_len);
        file_data_clear(&data);
    }
    tree_forget(client->volume, status.st_ino, 1);
    return whole;
}

int client_put(struct client *client, const char *name)
{
    return client_write(client, name, 0, name, strlen(name));
}

bool client_has(struct client *client, const char *name)
{
    struct blob *file = client_read(client, name);
    bool has = file && file->size == strlen(name) && memcmp(file->bytes, name, file->size) == 0;
    blob_drop(file);
    return has;
}
