/* Reports (fs/mount/report.h), put into words on standard output. */
#pragma once

#include "fs/cli/target.h"

/* The code, and what it costs and survives. Only with `nodes` does it speak of ssh. */
void show_scheme(const json_t *report, bool nodes);

/* Adds where the volume is, who has it, and the next steps. Takes a status or findings. */
void show_annotate(json_t *report, const struct target *target);

/* The parts of an annotated report. The table has all the backends, or those that are not ok. */
void show_headline(const json_t *report);
void show_backends(const json_t *report, bool all);
void show_advice(const json_t *report);

/*
 * Runs a check or a repair, and prints its findings, with `summary` under the headline. Returns
 * EXIT_DAMAGE unless the volume is healthy. Releases `request`.
 */
int show_upkeep(struct target *target, const struct options *options, json_t *request,
                void (*summary)(const json_t *report), struct errmsg *why);
