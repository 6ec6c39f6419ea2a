#include "tests/life/client.h"

#include "fs/cli/advice.h"
#include "fs/volume/backends/keys.h"
#include "fs/volume/files/tree.h"
#include "fs/volume/keyless_status.h"
#include "fs/volume/setup.h"
#include "tests/life/hinting.h"
#include "tests/life/story.h"
#include "tests/support/dice.h"
#include "util/mem.h"

#include <stdlib.h>
#include <string.h>

struct client client;

static int tell_outcome(int error)
{
    if (error)
        tell("  -> %s: %s", errmsg_reason(error), client.why.text);
    return error;
}

/* A command that opens no session of ours. */
static int run_alone(int (*call)(struct session *session, void *context), void *context)
{
    struct session *session = mem_zeroed(1, sizeof *session);
    const int error = session_call(session, call, context);

    client.why = session->why;
    return tell_outcome(error);
}

static struct folder *open_folder(bool locked)
{
    struct folder *folder = NULL;
    struct errmsg why;

    REQUIRE(folder_open(client.folder, &folder, &why) == 0 &&
                (!locked || folder_lock(folder, &why) == 0),
            "%s", why.text);
    return folder;
}

static struct setup describe_setup(const char *path, nodeset seats, char **locations)
{
    struct setup setup = {path, locations, 0, VOLUME_OPTIONS_DEFAULT};

    NODESET_EACH (seat, seats)
        locations[setup.count++] = world.seats[seat]->path;
    return setup;
}

static int create(struct session *session, void *unused)
{
    char *locations[SEATS_MAX];
    const struct setup setup = describe_setup(client.folder, all_seats(), locations);
    const unsigned number = client.passphrases++;

    return setup_create(&setup, &world.scheme, KDF_COST_MIN,
                        (struct passphrase){(const char *)&number, sizeof number}, &session->why);
}

void client_init(void)
{
    snprintf(client.folder, sizeof client.folder, "%s/volume", world.root);
    REQUIRE(run_alone(create, NULL) == 0, "init fails");
}

/* With no memory of a commit, a client goes by what it sees, and by what a quorum holds. */
static void release_unseen(void)
{
    const nodeset hidden = world.troubled | ledger.unlisted;

    for (struct entry *entry = ledger.files; ledger.blind && entry < ledger.files + FILES;
         entry++) {
        if (nodeset_count(entry->holders & ~hidden) < world.scheme.code.k ||
            nodeset_count(ledger.forked) >= scheme_quorum(&world.scheme))
            ledger_release(entry);
    }
}

static int open_session(struct volume_options options, struct session **session)
{
    const int error = session_open(open_folder(true), options, false, session, &client.why);

    release_unseen();
    if (!error)
        ledger_follow((*session)->volume);
    return tell_outcome(error);
}

static int close_session(struct session *session)
{
    const int error = session_close(session);

    ledger_follow(NULL);
    client.why = session->why;
    return tell_outcome(error);
}

int client_mount(void)
{
    struct volume_options options = VOLUME_OPTIONS_DEFAULT;

    tell("mount");
    options.mounted = true;
    options.cache = dice_below(2) ? options.cache : 1;
    hinting_choose(&options);
    return open_session(options, &client.mount);
}

void client_catch_up(void)
{
    if (client.mount && client.mount->process.dead) {
        folder_close(client.mount->folder);
        client.mount = NULL;
        ledger_follow(NULL);
    }

    struct folder *folder = open_folder(false);
    ledger.unlisted = 0;
    NODESET_EACH (seat, all_seats()) {
        char *location = folder_location(folder, seat);
        if (location)
            world.seats[seat] = disk_at(location);
        else
            ledger.unlisted |= nodeset_of(seat);
        REQUIRE(world.seats[seat]->seat == seat, "backend %u has taken another's place", seat);
        free(location);
    }
    folder_close(folder);
}

static int sync_volume(struct session *session, void *for_good)
{
    const nodeset unseen = ledger.unseen;
    const int error = (for_good ? volume_save : volume_sync)(session->volume, &session->why);

    if (error)
        milestone(MET_FAILED_SYNC);
    else
        ledger_acknowledge(session->volume, unseen);
    return error;
}

int client_sync(void)
{
    tell("fsync");
    const int error = session_call(client.mount, sync_volume, NULL);
    client.why = client.mount->why;
    return tell_outcome(error);
}

/* If the changes cannot be saved, the user goes on to `fusermount3 -u`. */
void client_umount(void)
{
    tell("umount");
    session_call(client.mount, sync_volume, &client);
    close_session(client.mount);
    client.mount = NULL;
}

void client_crash(void)
{
    tell("kill the daemon");
    milestone(MET_CRASH);
    process_kill(&client.mount->process);
    client_catch_up();
}

static int find_size(struct session *session, void *name)
{
    struct stat status;

    if (tree_lookup(session->volume, TREE_ROOT, name, &status) != 0)
        return 0;
    tree_forget(session->volume, status.st_ino, 1);
    return (int)status.st_size;
}

/* A change that fails is not made, and so is nothing for a sync to acknowledge. */
static int conclude_change(struct entry *entry, const struct entry *before, int error)
{
    if (error && error != KILLED) {
        for (size_t i = 0; i < entry->count; i++)
            entry->versions[i].possible = i < before->count && before->versions[i].possible;
        entry->pending = before->pending;
        entry->rewritten = before->rewritten;
    }
    if (error)
        tell("  -> %s", errmsg_reason(error));
    return error;
}

int client_write(struct entry *entry, size_t size, bool whole)
{
    const int old = whole ? 0 : session_call(client.mount, find_size, (void *)entry->name);
    const size_t kept = old > 0 ? (size_t)old - dice_below((size_t)old) % 50000 : 0;
    struct blob *bytes = blob_new(ledger_free_size(entry, (old > 0 ? (size_t)old : 0) + size));
    const struct entry before = *entry;

    tell("write %s, from byte %zu to %zu", entry->name, kept, bytes->size);
    if (kept)
        memcpy(bytes->bytes, ledger_version(entry, old)->bytes->bytes, kept);
    dice_fill(bytes->bytes + kept, bytes->size - kept);
    ledger_change(entry, bytes, !kept);
    return conclude_change(entry, &before, session_write(client.mount, entry->name, bytes, kept));
}

void client_remove(struct entry *entry)
{
    const struct entry before = *entry;

    tell("remove %s", entry->name);
    ledger_change(entry, NULL, true);
    conclude_change(entry, &before, session_remove(client.mount, entry->name));
}

static int change_passphrase(struct session *session, void *unused)
{
    const unsigned number = client.passphrases++;
    nodeset missed;

    return keys_replace(session->volume, (struct passphrase){(const char *)&number, sizeof number},
                        0, &missed, &session->why);
}

void client_passwd(void)
{
    struct session *session;

    tell("passwd");
    if (open_session(VOLUME_OPTIONS_DEFAULT, &session) != 0)
        return;
    const int error = session_call(session, change_passphrase, NULL);
    client.why = session->why;
    tell_outcome(error);
    close_session(session);
}

static int attach(struct session *session, void *setup)
{
    int error = -EKEYREJECTED;

    for (unsigned number = client.passphrases; error == -EKEYREJECTED && number--;)
        error = setup_attach(setup, (struct passphrase){(const char *)&number, sizeof number},
                             &session->why);
    return error;
}

int client_attach(nodeset seats, const char *history)
{
    static unsigned attempts;
    char path[PATH_SIZE];
    char *locations[SEATS_MAX];

    tell("attach a new folder to disks %#lx", seats);
    snprintf(path, sizeof path, "%s/volume%u", world.root, ++attempts);
    struct setup setup = describe_setup(path, seats, locations);
    setup.options.history = history;
    const int error = run_alone(attach, &setup);
    if (!error) {
        memcpy(client.folder, path, sizeof path);
        ledger.blind = true;
        client_catch_up();
        release_unseen();
    }
    return error;
}

static json_t *annotate(json_t *report)
{
    const struct target target = {.name = "VOLUME"};
    const json_t *item;
    size_t i;

    json_object_set_new(report, "mounted", json_boolean(client.mount));
    json_object_set_new(report, "advice", advice_for(report, &target));
    tell("  -> %s%s%s", report_text(report, "state"), *report_text(report, "detail") ? ": " : "",
         report_text(report, "detail"));
    json_array_foreach (json_object_get(report, "backends"), i, item) {
        if (!report_says(item, "condition", "ok"))
            tell("     %zu %s: %s", i, report_condition(item), report_text(item, "detail"));
    }
    return report;
}

struct job {
    const json_t *request;
    json_t *report;
};

static int peek(struct session *session, void *context)
{
    struct status *status = mem_zeroed(1, sizeof *status);
    struct folder *folder = open_folder(false);

    keyless_status(folder, &VOLUME_OPTIONS_DEFAULT, status);
    ((struct job *)context)->report = report_status(status, false);
    folder_close(folder);
    free(status);
    return 0;
}

json_t *client_status(void)
{
    const size_t writes = world.writes;
    const bool alone = !disks_with(STALLED);
    struct job job = {0};

    if (client.mount)
        return client_job(control_job_plain("status"), false, NULL);
    tell("status");
    if (run_alone(peek, &job) != 0)
        return NULL;
    REQUIRE(!alone || world.writes == writes, "status has written to a backend");
    return annotate(job.report);
}

static int run_job(struct session *session, void *context)
{
    struct job *job = context;
    return control_job_run(session->volume, job->request, NULL, &job->report, &session->why);
}

json_t *client_job(json_t *request, bool accept_rollback, const char *history)
{
    struct volume_options options = VOLUME_OPTIONS_DEFAULT;
    struct session *session = client.mount;
    const size_t removed = world.segments_removed;
    struct job job = {request, NULL};

    tell("%s%s%s%s%s%s", report_text(request, "command"),
         report_flag(request, "full") ? " --full" : "",
         report_flag(request, "discard_fork") ? " --discard-fork" : "",
         accept_rollback ? " --accept-rollback" : "", history ? " --history " : "",
         history ? history : "");
    options.read_only = report_says(request, "command", "check");
    options.accept_rollback = accept_rollback;
    options.history = history;
    int error = session ? 0 : open_session(options, &session);
    if (!error) {
        error = session_call(session, run_job, &job);
        client.why = session->why;
        tell_outcome(error);
        if (!client.mount && close_session(session) != 0)
            error = -EIO;
    }
    if (!error && report_flag(request, "full"))
        json_object_set_new(job.report, "compared", json_true());
    json_decref(request);
    client_catch_up();
    if (error || !json_object_get(job.report, "state"))
        return NULL;
    /* A choice of history is committed, and what it gives up swept, before any loss is looked for.
     */
    REQUIRE(client.mount || world.struck || accept_rollback || history ||
                !report_count(job.report, "lost_records") || world.segments_removed == removed,
            "old shares are removed while data is lost (safety rule 3)");
    return annotate(job.report);
}
