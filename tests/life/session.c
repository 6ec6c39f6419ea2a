#include "fs/volume/files/file.h"
#include "fs/volume/files/tree.h"
#include "tests/life/client.h"
#include "tests/life/story.h"
#include "util/mem.h"

#include <string.h>
#include <sys/param.h>
#include <syslog.h>

#define DRAFT "draft"

struct call {
    struct session *session;
    int (*call)(struct session *session, void *context);
    void *context;
    int result;
};

static void run_call(void *context)
{
    struct call *call = context;
    call->result = call->call(call->session, call->context);
}

int session_call(struct session *session, int (*call)(struct session *session, void *context),
                 void *context)
{
    struct call errand = {session, call, context, 0};

    if (session->process.dead || !process_run(&session->process, run_call, &errand))
        return errmsg_set(&session->why, KILLED, "it was killed");
    return errand.result;
}

static void log_to_story(int priority, const char *message)
{
    tell("    log: %s", strchr(message, ' ') + 1);
}

static int open_volume(struct session *session, void *unused)
{
    int error = -EKEYREJECTED;

    for (unsigned number = client.passphrases; error == -EKEYREJECTED && number--;) {
        const struct passphrase passphrase = {(const char *)&number, sizeof number};
        error = volume_open(session->folder, &session->options, passphrase, &session->volume,
                            &session->why);
    }
    return error;
}

/* A session is never freed: a thread that is stuck on a stalled disk still belongs to it. */
int session_open(struct folder *folder, struct volume_options options, bool observer,
                 struct session **result, struct errmsg *why)
{
    struct session *session = mem_zeroed(1, sizeof *session);

    options.window = 0;
    options.log = observer ? NULL : log_to_story;
    *session = (struct session){{.observer = observer}, folder, NULL, options};
    const int error = session_call(session, open_volume, NULL);
    REQUIRE(!error || session->why.text[0], "a refusal (%d) names no cause", error);
    if (error)
        folder_close(folder);
    *why = session->why;
    *result = error ? NULL : session;
    return error;
}

static int close_volume(struct session *session, void *unused)
{
    return volume_close(session->volume, &session->why);
}

int session_close(struct session *session)
{
    const int error = session_call(session, close_volume, NULL);

    folder_close(session->folder);
    return error;
}

struct reading {
    struct entry *entry;
    struct version *version;
};

static int read_file(struct session *session, void *context)
{
    struct reading *reading = context;
    struct stat status;
    struct file_data data;

    int error = tree_lookup(session->volume, TREE_ROOT, reading->entry->name, &status);
    REQUIRE(!error || error == -ENOENT, "a lookup fails with %d", error);
    reading->version = ledger_version(reading->entry, error ? -1 : status.st_size);
    if (error)
        return 0;
    for (size_t offset = 0; !error && offset < (size_t)status.st_size;) {
        error = file_read(session->volume, status.st_ino, offset, FILE_IO_MAX, &data);
        for (size_t i = 0; !error && i < data.count; offset += data.parts[i++].iov_len)
            REQUIRE(!memcmp(data.parts[i].iov_base, reading->version->bytes->bytes + offset,
                            data.parts[i].iov_len),
                    "%s has wrong bytes", reading->entry->name);
        if (!error)
            file_data_clear(&data);
    }
    tree_forget(session->volume, status.st_ino, 1);
    return error;
}

int session_read(struct session *session, struct entry *entry, struct version **version)
{
    struct reading reading = {entry, NULL};
    const int error = session_call(session, read_file, &reading);

    *version = reading.version;
    return error;
}

struct writing {
    const char *name;
    const struct blob *bytes;
    size_t from;
};

/* A whole file is written as editors do it, under another name first. */
static int write_file(struct session *session, void *context)
{
    const struct writing *writing = context;
    const struct blob *bytes = writing->bytes;
    struct volume *volume = session->volume;
    struct stat status;
    int error;

    if (writing->from) {
        error = tree_lookup(volume, TREE_ROOT, writing->name, &status);
    } else {
        tree_remove(volume, TREE_ROOT, DRAFT, false);
        error = tree_make(volume, TREE_ROOT, DRAFT, &(struct tree_seed){S_IFREG | 0600}, &status);
    }
    if (error)
        return error;
    for (size_t at = writing->from; !error && at < bytes->size; at += FILE_IO_MAX)
        error = file_write(volume, status.st_ino, at, bytes->bytes + at,
                           MIN(bytes->size - at, FILE_IO_MAX));
    file_settle(volume, status.st_ino);
    tree_forget(volume, status.st_ino, 1);
    return error || writing->from
               ? error
               : tree_rename(volume, TREE_ROOT, DRAFT, TREE_ROOT, writing->name, 0);
}

int session_write(struct session *session, const char *name, const struct blob *bytes, size_t from)
{
    return session_call(session, write_file, &(struct writing){name, bytes, from});
}

static int remove_file(struct session *session, void *name)
{
    return tree_remove(session->volume, TREE_ROOT, name, false);
}

int session_remove(struct session *session, const char *name)
{
    return session_call(session, remove_file, (void *)name);
}
