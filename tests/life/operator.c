#include "tests/life/operator.h"

#include "tests/life/proof.h"
#include "tests/life/story.h"
#include "tests/support/dice.h"
#include "tests/support/sandbox.h"

#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

enum {
    STEPS_MAX = 40
};

static const char *history; /* that the step being taken names; or NULL */

static json_t *repair(unsigned flags)
{
    return client_job(control_job_repair(NULL, 0, flags), false, history);
}

static json_t *move_to(const struct disk *disk)
{
    tell("backend %u is to be at %s", disk->seat, basename(disk->path));
    return client_job(control_job_repair(&(struct replacement){disk->seat, disk->path}, 1, 0),
                      false, history);
}

json_t *operator_replace(unsigned seat)
{
    if (!ledger_can_spare(nodeset_of(seat)))
        return NULL;
    milestone(MET_REPLACEMENT);
    ledger_harm(nodeset_of(seat));
    return move_to(disk_new(seat));
}

static void relieve(nodeset seats)
{
    NODESET_EACH (seat, seats) {
        tell("disk %u is put right", seat);
        disk_relieve(world.seats[seat]);
    }
}

/* Where the advice gives a choice between a disk's return and its replacement. */
static json_t *restore_or_replace(const char *step)
{
    const unsigned seat =
        (unsigned)strtoul(strstr(step, "--replace ") + strlen("--replace "), NULL, 10);
    struct disk *disk = world.seats[seat];

    if (disk->troubles && (dice_below(3) || !ledger_can_spare(nodeset_of(seat)))) {
        relieve(nodeset_of(seat));
        return NULL;
    }
    if (!disk->troubles && nodeset_has(ledger.unlisted, seat) && nodeset_has(ledger.anchors, seat))
        return move_to(disk);
    if (!disk->troubles && sandbox_has(disk->path, ".") && !strstr(step, "the right disk") &&
        !nodeset_has(ledger.unlisted, seat))
        return repair(0);
    return operator_replace(seat);
}

static void release_unpromised(void)
{
    for (struct entry *entry = ledger.files; entry < ledger.files + FILES; entry++) {
        if (!is_promised(entry))
            ledger_release(entry);
    }
}

/* A disk that has died cannot be brought back, so an empty directory takes its place. */
static json_t *bring_back(void)
{
    relieve(disks_with(~0U));
    NODESET_EACH (seat, all_seats())
        mkdir(world.seats[seat]->path, 0700);
    if (ledger.unlisted && client.mount)
        client_umount();
    if (ledger.unlisted && client_attach(all_seats(), NULL) == -EXDEV && !world.struck) {
        release_unpromised();
        client_attach(all_seats(), prove_history(client.why.text));
    }
    return NULL;
}

static json_t *roll_back(void)
{
    if (ledger.unlisted || (disks_with(~0U) && dice_below(2)))
        return bring_back();
    milestone(MET_ROLLBACK);
    release_unpromised();
    return client_job(control_job_repair(NULL, 0, 0), true, NULL);
}

static json_t *choose_history(void)
{
    if (disks_with(~0U) || ledger.unlisted)
        return bring_back();
    release_unpromised();
    if (client_job(control_job_check(false), false, NULL) || world.struck)
        return NULL;
    return client_job(control_job_repair(NULL, 0, 0), false, prove_history(client.why.text));
}

static json_t *delete_lost(const json_t *report)
{
    const json_t *path;
    size_t i;

    if (!client.mount && client_mount() != 0)
        return NULL;
    json_array_foreach (json_object_get(report, "lost_paths"), i, path) {
        const char *name = json_string_value(path) + 1;
        struct entry *entry = name[1] || *name >= 'a' + FILES ? NULL : &ledger.files[*name - 'a'];
        REQUIRE(!entry || !is_promised(entry), "the advice is to delete %s, which is held", name);
        milestone(MET_LOST_FILE);
        if (entry)
            client_remove(entry);
        else
            session_remove(client.mount, name);
    }
    client_sync();
    return repair(0);
}

static json_t *remount(void)
{
    client_umount();
    client_mount();
    return NULL;
}

static json_t *take_step(const char *step, const json_t *report)
{
    tell("advice: %s", step);
    if (strstr(step, "--discard-fork") && dice_below(3)) {
        milestone(MET_DISCARDED_FORK);
        return repair(REPAIR_DISCARD_FORK);
    }
    if (strstr(step, "--discard-fork"))
        return operator_replace(nodeset_next(report_backends_in(report, "forked"), 0));
    if (strstr(step, "--replace"))
        return restore_or_replace(step);
    if (strstr(step, "--accept-rollback"))
        return roll_back();
    if (strstr(step, "--history ID"))
        return choose_history();
    if (strstr(step, "readable:") && disks_with(DENYING) && dice_below(2))
        return relieve(disks_with(DENYING)), NULL;
    if (strstr(step, "mpirfs repair"))
        return repair(strstr(step, "--full") ? REPAIR_FULL : 0);
    if (strstr(step, "mpirfs check"))
        return client_job(control_job_check(true), false, history);
    if (strstr(step, "make room"))
        return relieve(disks_with(FULL)), client_job(control_job_plain("compact"), false, NULL);
    if (strstr(step, "or delete them"))
        return delete_lost(report);
    if (strstr(step, "mount again"))
        return client.mount ? remount() : NULL;
    REQUIRE(strstr(step, "bring back") || strstr(step, "keep the files"),
            "the operator does not understand that");
    return bring_back();
}

json_t *operator_follow(const json_t *report)
{
    const json_t *advice = json_object_get(report, "advice");

    if (!json_array_size(advice))
        return NULL;
    const size_t index = dice_below(2) ? 0 : dice_below(json_array_size(advice));
    const char *step = json_string_value(json_array_get(advice, index));
    const char *id = report_text(report, "history");

    history = *id && strstr(step, id) ? id : NULL;
    json_t *next = take_step(step, report);
    history = NULL;
    client_catch_up();
    return next;
}

void operator_recover(void)
{
    json_t *report = NULL;

    tell("the faults are over");
    relieve(disks_with(~0U));
    for (int steps = 0;; steps++) {
        REQUIRE(steps < STEPS_MAX, "the advice does not lead back to health");
        scheduler_wait(NULL, clock_now() + (report ? 0 : 1500));
        world.troubled = 0;
        world.struck = false;
        report = report ? report : client_status();
        if (!prove_report(report, BY_LISTINGS)) {
            report = operator_follow(report);
            continue;
        }
        report = client_job(control_job_check(ledger.forged || dice_below(2)), false, NULL);
        if (prove_report(report, BY_CONTENTS))
            break;
    }
    REQUIRE(client.mount || client_mount() == 0, "a healthy volume does not mount");
    REQUIRE(client_write(&ledger.files[dice_below(FILES)], 1, true) == 0 && client_sync() == 0,
            "a healthy volume takes no write");
}
