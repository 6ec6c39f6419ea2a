/* The ssh process that carries one node's connection. */
#pragma once

#include "backend/location.h"

#include <sys/types.h>

struct rsh {
    pid_t pid;      /* or 0 */
    int stream;     /* its standard input and output; never blocks */
    int complaints; /* its standard error, or -1 after the end of that */
    char said[400]; /* the last it wrote there */
    bool hushed;    /* the user's --rsh may keep it from writing its errors */
    int status;     /* as rsh_stop returned it, for this process */
};

/* The command line that starts `mpirfs serve` on a host, or NULL if --rsh cannot be split. */
char **rsh_command(const struct location *location, const struct transport *transport);
void rsh_command_free(char **command);

int rsh_start(struct rsh *rsh, char *const *command, struct errmsg *why);

/* Collects what is waiting on standard error. */
void rsh_listen(struct rsh *rsh);

/*
 * Closes the stream and gives the process `patience` milliseconds to end, then kills it. Returns
 * its exit status, or -1.
 */
int rsh_stop(struct rsh *rsh, int64_t patience);

/* Replaces the host by the name that `ssh -G` gives for it, if any. That connects to nothing. */
void rsh_resolve(struct location *location, const struct transport *transport);

/*
 * After rsh_stop, of a connection that never greeted us: whether a busy sshd may have dropped it.
 */
bool rsh_was_dropped(const struct rsh *rsh);

/* After rsh_stop: the likely cause and cure of a connection that ended. */
void rsh_explain(const struct rsh *rsh, int status, const char *host, struct errmsg *why);
