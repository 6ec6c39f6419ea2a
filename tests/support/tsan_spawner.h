/*
 * Put in front of backend/spawner.c when that is built for ThreadSanitizer, and of no other file.
 *
 * The spawner's thread has a table of descriptors of its own, but the sanitizer assumes one table
 * for a process. So it takes that thread's descriptor 5 for everyone's, and sees a race where the
 * two only share a number. A file of suppressions cannot help: clang 14's sanitizer aborts while it
 * describes such a race, before it looks for a suppression.
 *
 * So four calls with which that file gains and closes descriptors go straight to the kernel,
 * unseen. Its own accesses to memory, its lock and its atomics are still checked. `open` is among
 * them only because `close` is: a descriptor must not be seen to come, and then not to go.
 */
#pragma once

#include <fcntl.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

#define close(fd) syscall(SYS_close, fd)
#define dup3(from, to, flags) syscall(SYS_dup3, from, to, flags)
#define open(path, flags) ((int)syscall(SYS_openat, AT_FDCWD, path, flags))
#define recvmsg(fd, message, flags) syscall(SYS_recvmsg, fd, message, flags)
