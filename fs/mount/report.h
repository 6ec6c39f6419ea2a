/*
 * What the commands report, as JSON objects. The command line prints one or puts it into words, and
 * does the same whether it came from a daemon or from its own process. The caller owns each result.
 */
#pragma once

#include "fs/volume/upkeep/upkeep.h"

#include <jansson.h>

json_t *report_scheme(const struct scheme *scheme);

/* The scheme's keys, and the health. `opened` adds the figures that keyless_status cannot know. */
json_t *report_status(const struct status *status, bool opened);

/* The status's keys, and what was lost and rebuilt. */
json_t *report_findings(const struct findings *findings);

/* A list of the backends' indexes. */
json_t *report_nodes(nodeset nodes);

/* Takes any bytes. */
json_t *report_string(const char *text);
void report_set_text(json_t *report, const char *key, const char *text);
void report_set_count(json_t *report, const char *key, uint64_t count);

/* A key that is absent, or of another type, gives "" or 0. */
const char *report_text(const json_t *report, const char *key) __attribute__((returns_nonnull));
uint64_t report_count(const json_t *report, const char *key);
double report_number(const json_t *report, const char *key);
bool report_says(const json_t *report, const char *key, const char *text);
bool report_flag(const json_t *report, const char *key);

/* Of an entry of "backends": the word of backend_condition_name. */
const char *report_condition(const json_t *backend);
nodeset report_backends_in(const json_t *report, const char *condition);
