#include "fs/mount/report.h"

#include "fs/mount/escape.h"
#include "util/mem.h"

#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

/* Escaped twice over, the paths must still fit in one line of the control channel. */
enum {
    PATH_BYTES_MAX = 8 << 20
};

json_t *report_string(const char *text)
{
    char *valid = escape_text(text, ESCAPE_JSON);
    json_t *string = mem_checked(json_string(valid));
    free(valid);
    return string;
}

void report_set_text(json_t *report, const char *key, const char *text)
{
    json_object_set_new(report, key, report_string(text));
}

void report_set_count(json_t *report, const char *key, uint64_t count)
{
    json_object_set_new(report, key, json_integer((json_int_t)MIN(count, INT64_MAX)));
}

const char *report_text(const json_t *report, const char *key)
{
    const char *text = json_string_value(json_object_get(report, key));
    return text ? text : "";
}

uint64_t report_count(const json_t *report, const char *key)
{
    json_int_t count = json_integer_value(json_object_get(report, key));
    return count > 0 ? (uint64_t)count : 0;
}

double report_number(const json_t *report, const char *key)
{
    return json_number_value(json_object_get(report, key));
}

bool report_says(const json_t *report, const char *key, const char *text)
{
    return strcmp(report_text(report, key), text) == 0;
}

bool report_flag(const json_t *report, const char *key)
{
    return json_is_true(json_object_get(report, key));
}

/* A daemon of an earlier release gives only the state. */
const char *report_condition(const json_t *backend)
{
    return report_text(backend, json_object_get(backend, "condition") ? "condition" : "state");
}

nodeset report_backends_in(const json_t *report, const char *condition)
{
    const json_t *backend;
    size_t i;
    nodeset set = 0;

    json_array_foreach (json_object_get(report, "backends"), i, backend) {
        if (i < NODES_MAX && strcmp(report_condition(backend), condition) == 0)
            set |= nodeset_of((unsigned)i);
    }
    return set;
}

json_t *report_nodes(nodeset nodes)
{
    json_t *list = mem_checked(json_array());
    NODESET_EACH (node, nodes)
        json_array_append_new(list, json_integer(node));
    return list;
}

json_t *report_scheme(const struct scheme *scheme)
{
    json_t *report = mem_checked(json_object());

    report_set_text(report, "code", code_name(scheme->code.kind));
    report_set_count(report, "n", scheme->code.n);
    report_set_count(report, "k", scheme->code.k);
    report_set_count(report, "r", scheme->code.r);
    report_set_count(report, "p", scheme->p);
    report_set_count(report, "collusion", scheme->collusion);
    json_object_set_new(report, "storage_overhead", json_real(scheme_storage_overhead(scheme)));
    json_object_set_new(report, "cpop", json_real(scheme_cpop(scheme)));
    json_object_set_new(report, "repair_ratio", json_real(scheme_repair_ratio(scheme)));
    report_set_count(report, "write_quorum", scheme_quorum(scheme));
    report_set_count(report, "record_size", scheme_record_size(scheme));
    return report;
}

static json_t *report_backends(const struct status *status)
{
    json_t *list = json_array();

    for (unsigned i = 0; i < status->scheme.code.n; i++) {
        const struct backend_status *backend = &status->backends[i];
        json_t *entry = json_object();
        report_set_count(entry, "index", i);
        report_set_text(entry, "location", backend->location);
        report_set_text(entry, "state", backend_state_name(backend->state));
        report_set_text(entry, "condition", backend_condition_name(backend->state));
        if (backend->refuses_writes)
            json_object_set_new(entry, "refuses_writes", json_true());
        if (backend->detail.text[0])
            report_set_text(entry, "detail", backend->detail.text);
        json_array_append_new(list, entry);
    }
    return list;
}

json_t *report_status(const struct status *status, bool opened)
{
    const struct counters *counters = &status->counters;
    json_t *report = report_scheme(&status->scheme);

    report_set_text(report, "state", volume_state_name(status->state));
    if (status->detail.text[0])
        report_set_text(report, "detail", status->detail.text);
    if (status->rolled_back)
        json_object_set_new(report, "rolled_back", json_true());
    if (status->undecided)
        json_object_set_new(report, "undecided", json_true());
    if (status->overtaken)
        json_object_set_new(report, "overtaken", json_true());
    if (status->full)
        json_object_set_new(report, "full", json_true());
    if (status->history[0])
        report_set_text(report, "history", status->history);
    json_object_set_new(report, "backends", report_backends(status));
    report_set_count(report, "stored_bytes", status->stored_bytes);
    if (!opened)
        return report;

    report_set_count(report, "live_bytes", status->live_bytes);
    report_set_count(report, "dead_bytes", status->dead_bytes);
    report_set_count(report, "forced_bytes", status->forced_bytes);
    report_set_count(report, "cache_size", status->cache_size);
    report_set_count(report, "spill_size", status->spill_size);
    report_set_count(report, "spill_bytes", status->spill_bytes);
    report_set_count(report, "disk_cache_bytes", status->disk_cache_bytes);
    if (counters->pass_total)
        report_set_count(report, "round_percent", 100 * counters->pass_done / counters->pass_total);
    report_set_count(report, "rounds", counters->rounds);
    report_set_count(report, "record_bytes", counters->record_bytes);
    report_set_count(report, "query_bytes", counters->query_bytes);
    report_set_count(report, "answer_bytes", counters->answer_bytes);
    report_set_count(report, "scanned_bytes", counters->scanned_bytes);
    report_set_count(report, "streamed_bytes", counters->streamed_bytes);
    return report;
}

json_t *report_findings(const struct findings *findings)
{
    json_t *report = report_status(&findings->status, true);
    json_t *paths = json_array();

    for (size_t i = 0, bytes = 0; i < findings->path_count; i++) {
        bytes += strlen(findings->paths[i]);
        if (bytes > PATH_BYTES_MAX)
            break;
        json_array_append_new(paths, report_string(findings->paths[i]));
    }

    report_set_count(report, "lost_records", findings->lost_records);
    report_set_count(report, "lost_files", findings->lost_files);
    json_object_set_new(report, "lost_paths", paths);
    report_set_count(report, "helper_bytes", findings->helper_bytes);
    report_set_count(report, "rebuilt_bytes", findings->rebuilt_bytes);
    json_object_set_new(report, "mended", report_nodes(findings->mended));
    return report;
}
