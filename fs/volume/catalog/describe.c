#include "fs/volume/catalog/describe.h"

#include "fs/volume/catalog/query.h"
#include "util/size.h"

#include <inttypes.h>
#include <stdio.h>
#include <sys/param.h>
#include <sys/stat.h>

struct phrase describe_time(time_t time)
{
    struct phrase phrase = {"an unknown time"};
    struct tm parts;

    if (time && localtime_r(&time, &parts))
        strftime(phrase.text, sizeof phrase.text, "%Y-%m-%d %H:%M:%S %z", &parts);
    return phrase;
}

time_t describe_last_change(struct catalog *catalog)
{
    return (time_t)row_single(catalog_query(catalog, "SELECT max(ctime) FROM inode"));
}

/* Every change to a file moves its ctime, so one with the same is the same in both. */
struct phrase describe_difference(struct catalog *catalog, struct catalog *other)
{
    sqlite3_stmt *row =
        catalog_query(catalog, "SELECT ino, ctime, ctime_ns, mode, allocated FROM inode");
    uint64_t files = 0;
    uint64_t bytes = 0;
    time_t agreed = 0;
    struct phrase phrase;

    while (row_next(row)) {
        if (row_single(QUERY(other,
                             "SELECT 1 FROM inode WHERE ino = ? AND ctime = ? AND ctime_ns = ?",
                             NUMBER(row_number(row, 0)), NUMBER(row_number(row, 1)),
                             NUMBER(row_number(row, 2))))) {
            agreed = MAX(agreed, (time_t)row_number(row, 1));
        } else if (!S_ISDIR(row_number(row, 3))) {
            files++;
            bytes += row_number(row, 4);
        }
    }
    snprintf(phrase.text, sizeof phrase.text,
             "was last changed %.32s, and has %" PRIu64 " file%s (%.24s) of its own%s%.32s",
             describe_time(describe_last_change(catalog)).text, files, files == 1 ? "" : "s",
             size_show(bytes).text, agreed ? "; what the two share dates from up to " : "",
             agreed ? describe_time(agreed).text : "");
    return phrase;
}
