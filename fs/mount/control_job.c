#include "fs/mount/control_job.h"

#include "fs/volume/files/file.h"
#include "fs/volume/volume.h"
#include "util/mem.h"

#include <stdlib.h>
#include <string.h>

struct job {
    struct volume *volume;
    const json_t *request;
    const struct progress *progress;
    json_t *report;
    struct errmsg *why;
};

json_t *control_job_plain(const char *command)
{
    return mem_checked(json_pack("{ss}", "command", command));
}

json_t *control_job_check(bool full)
{
    return mem_checked(json_pack("{sssb}", "command", "check", "full", full));
}

/* A path need not be UTF-8, and this one must arrive intact, so it goes as a list of bytes. */
static json_t *pack_location(const char *location)
{
    json_t *bytes = json_array();
    for (; *location; location++)
        json_array_append_new(bytes, json_integer((unsigned char)*location));
    return bytes;
}

static bool unpack_location(const json_t *bytes, char location[LOCATION_SIZE_MAX])
{
    size_t size = json_array_size(bytes);
    if (size == 0 || size >= LOCATION_SIZE_MAX)
        return false;
    for (size_t i = 0; i < size; i++) {
        json_int_t byte = json_integer_value(json_array_get(bytes, i));
        if (byte < 1 || byte > UINT8_MAX)
            return false;
        location[i] = (char)byte;
    }
    location[size] = '\0';
    return true;
}

json_t *control_job_repair(const struct replacement *replacements, size_t count, unsigned flags)
{
    json_t *list = json_array();
    for (size_t i = 0; i < count; i++)
        json_array_append_new(list, json_pack("{siso}", "index", (int)replacements[i].index,
                                              "location", pack_location(replacements[i].location)));
    return mem_checked(json_pack("{sssosbsb}", "command", "repair", "replace", list, "full",
                                 flags & REPAIR_FULL, "discard_fork", flags & REPAIR_DISCARD_FORK));
}

json_t *control_job_fetch(const uint64_t *inos, size_t count)
{
    json_t *list = json_array();
    for (size_t i = 0; i < count; i++)
        json_array_append_new(list, json_integer((json_int_t)inos[i]));
    return mem_checked(json_pack("{ssso}", "command", "fetch", "inodes", list));
}

static int malformed(const struct job *job)
{
    return errmsg_set(job->why, -EPROTO,
                      "the daemon did not understand the request; if mpirfs was upgraded, remount");
}

static int run_status(struct job *job)
{
    struct status *status = mem_zeroed(1, sizeof *status);
    status_get(job->volume, status);
    job->report = report_status(status, true);
    free(status);
    return 0;
}

static int conclude(struct job *job, struct findings *findings, int error)
{
    if (!error)
        job->report = report_findings(findings);
    findings_clear(findings);
    free(findings);
    return error;
}

static int run_check(struct job *job)
{
    const bool full = report_flag(job->request, "full");
    struct findings *findings = mem_zeroed(1, sizeof *findings);
    int error = upkeep_check(job->volume, full, job->progress, findings, job->why);
    return conclude(job, findings, error);
}

static int run_repair(struct job *job)
{
    const json_t *list = json_object_get(job->request, "replace");
    const size_t count = json_array_size(list);
    struct replacement replacements[NODES_MAX];
    if (!json_is_array(list) || count > NODES_MAX)
        return malformed(job);

    char(*locations)[LOCATION_SIZE_MAX] = mem_zeroed(count, sizeof *locations);
    int error = 0;
    for (size_t i = 0; !error && i < count; i++) {
        const json_t *entry = json_array_get(list, i);
        const json_t *index = json_object_get(entry, "index");
        replacements[i] = (struct replacement){(unsigned)json_integer_value(index), locations[i]};
        if (!json_is_integer(index) || (uint64_t)json_integer_value(index) >= NODES_MAX ||
            !unpack_location(json_object_get(entry, "location"), locations[i]))
            error = malformed(job);
    }
    if (!error) {
        const struct repair repair = {replacements, count, report_flag(job->request, "full"),
                                      report_flag(job->request, "discard_fork")};
        struct findings *findings = mem_zeroed(1, sizeof *findings);
        error = upkeep_repair(job->volume, &repair, job->progress, findings, job->why);
        conclude(job, findings, error);
    }
    free(locations);
    return error;
}

static int run_compact(struct job *job)
{
    uint64_t freed = 0;
    int error = upkeep_compact(job->volume, job->progress, &freed, job->why);
    if (!error) {
        job->report = mem_checked(json_object());
        report_set_count(job->report, "freed_bytes", freed);
        json_object_set_new(job->report, "awaited", report_nodes(upkeep_awaited(job->volume)));
    }
    return error;
}

static int run_fetch(struct job *job)
{
    const json_t *list = json_object_get(job->request, "inodes");
    const size_t count = json_array_size(list);
    if (!json_is_array(list) || count > CONTROL_FETCH_MAX)
        return malformed(job);

    uint64_t *inos = mem_zeroed(count, sizeof *inos);
    int error = 0;
    for (size_t i = 0; !error && i < count; i++) {
        json_int_t ino = json_integer_value(json_array_get(list, i));
        inos[i] = (uint64_t)ino;
        error = ino > 0 ? 0 : malformed(job);
    }
    if (!error)
        error = file_fetch(job->volume, inos, count, job->progress, job->why);
    free(inos);
    return error;
}

static int run_umount(struct job *job)
{
    return volume_save(job->volume, job->why);
}

int control_job_run(struct volume *volume, const json_t *request, const struct progress *progress,
                    json_t **report, struct errmsg *why)
{
    static const struct {
        const char *command;
        int (*run)(struct job *job);
    } kinds[] = {{"status", run_status},   {"check", run_check}, {"repair", run_repair},
                 {"compact", run_compact}, {"fetch", run_fetch}, {"umount", run_umount}};
    struct job job = {volume, request, progress, NULL, why};

    *report = NULL;
    for (size_t i = 0; i < COUNT_OF(kinds); i++) {
        if (!report_says(request, "command", kinds[i].command))
            continue;
        int error = kinds[i].run(&job);
        if (!error)
            *report = job.report ? job.report : mem_checked(json_object());
        return error;
    }
    return malformed(&job);
}
