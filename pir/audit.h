/*
 * Checks every stored symbol of every live node against the others, for a download of 2 KiB each.
 * It finds wrong data even under matching checksums.
 */
#pragma once

#include "pir/scan_set.h"

struct audit {
    struct batch *batch; /* for the reasons of nodes that did not answer; the caller frees it */
    nodeset failed;      /* those nodes */
    bool conclusive;     /* if not, there were too few nodes to tell who is right */
    nodeset wrong;
};

struct audit audit_run(const struct scan_set *scan);

/*
 * Likewise, and the nodes verify their checksums in the same pass. One that finds damage fails with
 * -EBADMSG, and one of the first release with -ENOSYS. For `gentle`, see request.h.
 */
struct audit audit_verify(const struct scan_set *scan, nodeset gentle);
