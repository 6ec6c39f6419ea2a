/*
 * Who a new file belongs to. One command run by root must not leave files that a volume's owner
 * cannot open, so root gives away what it makes. For any other user these do nothing.
 */
#pragma once

#include <sys/types.h>

/* All zero stands for root, who needs no such care. */
struct owner {
    uid_t uid;
    gid_t gid;
};

/* The owner of an open file, or `fallback` if that is root or cannot be told. */
struct owner owner_of(int fd, struct owner fallback);

/*
 * `fd` is a file that the caller has just made. A filesystem with no owners may refuse, silently.
 */
void owner_give(int fd, struct owner owner);

/* Likewise for a directory that the caller has just made in `parent`. */
void owner_give_directory(int parent, const char *name, struct owner owner);
