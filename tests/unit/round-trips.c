/*
 * Counts the round trips of each step on far nodes, and the passes of a repair over the shares. The
 * clock is the simulation's, on which only the wire takes time, so the counts are exact.
 */
/* wraps: ssh_new fsync */
#include "backend/directory.h"
#include "backend/task.h"
#include "fs/volume/files/tree.h"
#include "fs/volume/files/xattr.h"
#include "fs/volume/log/buffer.h"
#include "fs/volume/log/log.h"
#include "fs/volume/upkeep/upkeep.h"
#include "tests/life/scheduler.h"
#include "tests/life/story.h"
#include "tests/support/client.h"
#include "tests/support/dice.h"
#include "tests/support/sandbox.h"
#include "util/mem.h"

#include <glob.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>
#include <unistd.h>

enum {
    TRIP = 400,
    READY_WAIT = 5, /* as in ssh.c */
    IN_FLIGHT_MAX = 256,
    FSYNCS = 10,
    CROWD = 1030, /* segments */
};

struct far {
    struct driver driver;
    struct driver *directory;
    int64_t due[IN_FLIGHT_MAX]; /* of each reply, in a ring */
    size_t sent, answered;
};

static bool released;  /* the nodes are of the first release */
static size_t scanned; /* slots, by all nodes */
static char *root;
static const char *path;
static struct client client;

int __wrap_fsync(int fd)
{
    return 0;
}

static int send_request(struct driver *driver, const struct request *request, struct errmsg *why)
{
    struct far *self = (struct far *)driver;

    if (!self->sent) /* its greeting, and HELLO */
        clock_sleep_until(clock_now() + 3 * TRIP / 2);
    REQUIRE(self->sent - self->answered < IN_FLIGHT_MAX, "too many requests are unanswered");
    self->due[self->sent++ % IN_FLIGHT_MAX] = clock_now() + TRIP;
    return 0;
}

static bool is_ready(struct driver *driver)
{
    const struct far *self = (struct far *)driver;
    const int64_t due = self->due[self->answered % IN_FLIGHT_MAX];

    if (clock_now() < due)
        clock_sleep_until(MIN(due, clock_now() + READY_WAIT));
    return clock_now() >= due;
}

static int finish(struct driver *driver, const struct request *request, struct blob **reply,
                  struct errmsg *why)
{
    struct far *self = (struct far *)driver;
    struct task task;

    self->answered++;
    if (released && request->op > OP_HELP)
        return errmsg_set(why, -ENOSYS, "unknown");
    if (op_has_task(request->op) && task_decode(request, &task) == 0) {
        scanned += task.slots;
        task_clear(&task);
    }
    return self->directory->ops->finish(self->directory, request, reply, why);
}

static void destroy(struct driver *driver)
{
    struct far *self = (struct far *)driver;

    clock_sleep_until(clock_now() + TRIP); /* until the node has exited */
    self->directory->ops->close(self->directory);
    free(self);
}

struct driver *__wrap_ssh_new(const struct location *location, const struct transport *transport)
{
    static const struct driver_ops ops = {finish, destroy, send_request, is_ready};
    struct far *self = mem_zeroed(1, sizeof *self);

    self->driver.ops = &ops;
    self->directory = directory_new(location->path, false, 1);
    return &self->driver;
}

static void check(int error)
{
    REQUIRE(!error, "%s: %s", errmsg_reason(error), client.why.text);
}

/* Returns the round trips since the last call. */
static double lap(const char *step, double most, int times)
{
    static int64_t last;
    const double trips = (double)(clock_now() - last) / TRIP / times;

    last = clock_now();
    if (step) {
        tell("%-8s %5.1f round trips", step, trips);
        REQUIRE(trips <= most, "that is more than %g", most);
    }
    return trips;
}

static void make_volume(struct scheme_wish wish, size_t catalog, size_t segments, size_t commits)
{
    static uint8_t value[XATTR_VALUE_LIMIT];
    char name[32];

    sandbox_empty(root);
    client_create(path, &wish);
    client_open(&client, path);
    for (size_t i = 0; i < catalog / sizeof value; i++) {
        const struct tree_seed seed = {.mode = S_IFREG | 0644};
        struct stat status;
        snprintf(name, sizeof name, "x%zu", i);
        check(tree_make(client.volume, TREE_ROOT, name, &seed, &status));
        check(xattr_set(client.volume, status.st_ino,
                        &(struct xattr){"user.x", value, sizeof value}, 0));
    }
    for (size_t i = 0; i < segments; i++) {
        snprintf(name, sizeof name, "s%zu", i);
        check(client_put(&client, name));
        core_lock(client.volume);
        buffer_drain_all(client.volume);
        log_close(client.volume);
        core_unlock(client.volume);
    }
    check(volume_sync(client.volume, &client.why));
    for (size_t i = 0; i < commits; i++) {
        snprintf(name, sizeof name, "c%zu", i);
        check(client_write(&client, name, 0, value, 0));
        check(volume_sync(client.volume, &client.why));
    }
    for (unsigned i = 0; i < wish.n; i++) {
        char *location = mem_format("ssh://node%u%s", i, client_backend(path, i));
        folder_set_location(client.folder, i, location);
        free(location);
    }
    check(folder_save_config(client.folder, &client.why));
    check(client_close(&client));
}

static size_t count_files(unsigned backend, const char *pattern)
{
    glob_t found = {0};

    glob(sandbox_path(client_backend(path, backend), pattern), 0, NULL, &found);
    const size_t count = found.gl_pathc;
    globfree(&found);
    return count;
}

/* As the commands do. A repair is interrupted if `progress` says so. */
static int upkeep(bool repair, const struct progress *progress)
{
    static struct findings findings;

    scanned = 0;
    lap(NULL, 0, 1);
    client_open(&client, path);
    const int error =
        repair ? upkeep_repair(client.volume, &(struct repair){0}, progress, &findings, &client.why)
               : upkeep_check(client.volume, false, progress, &findings, &client.why);
    REQUIRE(error || findings.status.state == VOLUME_HEALTHY, "the volume is not healthy");
    findings_clear(&findings);
    check(client_close(&client));
    return error;
}

static double count_repair(void)
{
    sandbox_empty(client_backend(path, 1));
    check(upkeep(true, NULL));
    return lap("repair", 40, 1);
}

static void mount(void)
{
    const struct passphrase passphrase = {CLIENT_PASSPHRASE, strlen(CLIENT_PASSPHRASE)};
    struct volume_options options = VOLUME_OPTIONS_DEFAULT;

    options.mounted = true;
    check(folder_open(path, &client.folder, &client.why));
    check(folder_lock(client.folder, &client.why));
    check(volume_open(client.folder, &options, passphrase, &client.volume, &client.why));
}

static void append_and_sync(uint64_t times)
{
    static uint64_t length;

    for (uint64_t i = 0; i < times; i++) {
        check(client_write(&client, "log", length++, "x", 1));
        check(volume_sync(client.volume, &client.why));
    }
}

static void count_fsyncs(void)
{
    append_and_sync(1); /* the first also claims the nodes */
    lap(NULL, 0, 1);
    append_and_sync(FSYNCS);
    lap("fsync", 2.5, FSYNCS);
}

static void count_umount(void)
{
    lap(NULL, 0, 1);
    check(volume_save(client.volume, &client.why));
    check(client_close(&client));
    lap("umount", 12, 1);
}

static void each_step_is_within_its_target(void)
{
    tell("Three nodes, a snapshot in three links, and 200 commits");
    make_volume((struct scheme_wish){CODE_RS, 3, 1}, 17 << 20, 3, 200);
    REQUIRE(count_files(0, NAME_COMMIT "*") >= 203, "the chain is short");
    lap(NULL, 0, 1);
    mount();
    lap("mount", 12, 1);
    count_fsyncs();
    count_umount();
    check(upkeep(false, NULL));
    lap("check", 20, 1);
    count_repair();
}

/* A compaction is due at 17 small segments, so it may be under way, or fall to the unmount. */
static void umount_has_time_for_a_compaction(void)
{
    tell("Three nodes, with more and more small segments");
    for (size_t segments = 5; segments <= 9; segments++) {
        make_volume((struct scheme_wish){CODE_RS, 3, 1}, 0, segments, 0);
        mount();
        append_and_sync(FSYNCS + 1);
        count_umount();
    }
}

static void a_repair_takes_no_longer_for_more_segments(void)
{
    const struct scheme_wish wish = {CODE_MSR, 6, 3};
    const size_t helpers = 4;
    const size_t many = 100;

    tell("Six nodes, with 2 segments and with %zu", many);
    make_volume(wish, 0, 2, 0);
    const double few = count_repair();
    make_volume(wish, 0, many, 0);
    REQUIRE(count_repair() < few + 1.5, "it grows with the segments");
    REQUIRE(scanned == many * (helpers + wish.n), "%zu slots were read, so some twice", scanned);

    tell("The same with nodes of the first release");
    released = true;
    count_repair();
    REQUIRE(scanned == many * (helpers + 2 * (size_t)wish.n), "%zu slots were read", scanned);
    released = false;
}

static bool has_done_nothing(void *context, const char *stage, uint64_t done, uint64_t total)
{
    return !done;
}

static void an_interrupted_repair_takes_on_no_more(void)
{
    sandbox_empty(client_backend(path, 1));
    REQUIRE(upkeep(true, &(struct progress){has_done_nothing}) == -EINTR, "it went on");
    const size_t kept = count_files(1, NAME_SEGMENT "*");
    REQUIRE(kept > 0 && kept < CROWD, "it has written %zu shares", kept);
    check(upkeep(true, NULL));
}

/* The quorum is all three, so a sync has to notice whatever one of them has lost. */
static void fsync_finds_a_lost_chain_among_many_files(void)
{
    client_open(&client, path);
    count_fsyncs();
    for (size_t end = 0; end < 2; end++) {
        glob_t links = {0};
        glob(sandbox_path(client_backend(path, 1), NAME_COMMIT "*"), 0, NULL, &links);
        const char *link = links.gl_pathv[end ? links.gl_pathc - 1 : 0];
        REQUIRE(unlink(link) == 0, "cannot remove a link");
        check(client_put(&client, "more"));
        check(volume_sync(client.volume, &client.why));
        REQUIRE(access(link, F_OK) == 0, "a sync has passed over a gap in the chain");
        globfree(&links);
    }
    check(client_close(&client));
}

static void run_all(void *context)
{
    each_step_is_within_its_target();
    umount_has_time_for_a_compaction();
    a_repair_takes_no_longer_for_more_segments();
    tell("Three nodes with more files than a commit lists");
    make_volume((struct scheme_wish){CODE_RS, 3, 2}, 0, CROWD, 0);
    an_interrupted_repair_takes_on_no_more();
    fsync_finds_a_lost_chain_among_many_files();
}

static void *direct(void *context)
{
    static struct process process;

    process_run(&process, run_all, NULL);
    sandbox_free(root);
    _exit(0);
}

int main(void)
{
    root = sandbox_new();
    path = mem_string(sandbox_path(root, "vol"));
    dice_seed(1);
    scheduler_start(direct, NULL);
}
