/*
 * Changes that touch an inode's mode. They keep it in step with the access ACL, and take away the
 * set-ID bits when a local filesystem would. A request does not carry its caller's capabilities, so
 * user 0 stands for CAP_FSETID.
 */
#pragma once

#include "fs/mount/handlers.h"

/* tree_change. With `demote`, the file loses its set-ID bits, unless a mode is given. */
int modes_change(fuse_req_t req, fuse_ino_t ino, struct tree_change change, bool demote,
                 struct stat *status);

/* Call before the contents change: a program that someone has altered keeps no privilege. */
int modes_before_write(fuse_req_t req, fuse_ino_t ino);

int modes_set_acl(fuse_req_t req, fuse_ino_t ino, struct xattr acl);

/*
 * Reads ACL_ACCESS or ACL_DEFAULT. `*list` is NULL if there is none, or else the caller frees it.
 */
int modes_get_acl(struct volume *volume, uint64_t ino, const char *name, uint8_t **list,
                  size_t *size);
