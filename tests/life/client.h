/* The volume's one client: its folder, its mount if there is one, and the commands that it runs. */
#pragma once

#include "fs/mount/control_job.h"
#include "tests/life/ledger.h"
#include "tests/life/scheduler.h"

/* What a call returns if its process was killed. */
#define KILLED (-ECANCELED)

/* One process with a volume open, or trying to open it. */
struct session {
    struct process process;
    struct folder *folder;
    struct volume *volume;
    struct volume_options options;
    struct errmsg why; /* of the last call that failed */
};

struct client {
    char folder[PATH_SIZE];
    struct session *mount; /* or NULL */
    unsigned passphrases;  /* that have ever been tried out; each is its own number */
    struct errmsg why;     /* of the last command that failed */
};

extern struct client client;

/* Takes `folder`. Tries each passphrase, from the newest. `*result` is NULL after a failure. */
int session_open(struct folder *folder, struct volume_options options, bool observer,
                 struct session **result, struct errmsg *why);

/* Runs `call` in the session's process. */
int session_call(struct session *session, int (*call)(struct session *session, void *context),
                 void *context);

/* Closes the volume, unless the process has been killed. */
int session_close(struct session *session);

/* Compares a file with the version of its size, which it gives. -EIO if it cannot be read. */
int session_read(struct session *session, struct entry *entry, struct version **version);

/* Gives a file these bytes, in one step. Those before `from` are there already. */
int session_write(struct session *session, const char *name, const struct blob *bytes, size_t from);
int session_remove(struct session *session, const char *name);

/* The rest are the user's commands. They keep the ledger, and tell the story. */

void client_init(void);
int client_mount(void);
void client_umount(void);
void client_crash(void);
int client_sync(void);
int client_write(struct entry *entry, size_t size, bool whole);
void client_remove(struct entry *entry);
void client_passwd(void);

/* Loses the volume folder, and makes a new one from those seats. */
int client_attach(nodeset seats, const char *history);

/* A report as the command prints it, or NULL. They take `request`. */
json_t *client_status(void);
json_t *client_job(json_t *request, bool accept_rollback, const char *history);

/* After anything that may have killed the mount, or changed the folder. */
void client_catch_up(void);
