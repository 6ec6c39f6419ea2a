/*
 * Starts programs without showing them our open files.
 *
 * A child gets a copy of every descriptor and closes those at exec, and a FUSE filesystem hears of
 * each close. rclone takes any close for the end of an upload, and fails the rest of it. So
 * children are started by a thread that has a table of descriptors to itself, with nothing in it.
 * ThreadSanitizer assumes one table, so it reports races on the numbers in this one.
 */
#pragma once

#include <sys/types.h>

/* Starts that thread, best before any backend is written to. spawner_run does it if need be. */
int spawner_prepare(void);

/*
 * Runs `command`, found on the PATH, with `streams` as its standard input, output and error; -1
 * stands for /dev/null. It has default signals and a session of its own, so it neither hears Ctrl-C
 * nor can ask on our terminal. It is a child of the process, and any thread may wait for it.
 */
int spawner_run(char *const *command, char *const *environment, const int streams[3], pid_t *pid);
