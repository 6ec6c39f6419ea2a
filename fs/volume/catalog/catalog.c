#include "fs/volume/catalog/catalog.h"

#include "fs/volume/catalog/patchset.h"
#include "fs/volume/catalog/query.h"
#include "util/bytes.h"

#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/param.h>

enum {
    PAGE_SIZE_BYTES = 1024,
    FIRST_NUMBER = 3 /* after the root, and the cookies of . and .. */
};

/* Part of the format: docs/format.md describes the columns. */
static const char schema[] =
    "CREATE TABLE counter(id INTEGER PRIMARY KEY, next INT);"
    "CREATE TABLE segment(number INTEGER PRIMARY KEY, id BLOB, records INT);"
    "CREATE TABLE inode(ino INTEGER PRIMARY KEY, mode INT, uid INT, gid INT, nlink INT, size INT,"
    " allocated INT, rdev INT, parent INT, atime INT, atime_ns INT, mtime INT, mtime_ns INT,"
    " ctime INT, ctime_ns INT);"
    "CREATE TABLE target(ino INTEGER PRIMARY KEY, path BLOB);"
    "CREATE TABLE entry(parent INT, name BLOB, ino INT, cookie INT, PRIMARY KEY(parent, name))"
    " WITHOUT ROWID;"
    "CREATE INDEX entry_order ON entry(parent, cookie, ino);"
    "CREATE TABLE extent(ino INT, stop INT, length INT, segment INT, position INT,"
    " PRIMARY KEY(ino, stop)) WITHOUT ROWID;"
    "CREATE TABLE xattr(ino INT, name BLOB, value BLOB, PRIMARY KEY(ino, name)) WITHOUT ROWID;";

struct statement {
    const char *sql;
    sqlite3_stmt *prepared;
};

struct catalog {
    sqlite3 *db;
    sqlite3_session *session;
    uint64_t next, saved_next;
    size_t count;
    struct statement *statements;
};

static void require(int result)
{
    if (result != SQLITE_OK && result != SQLITE_ROW && result != SQLITE_DONE) {
        (void)fprintf(stderr, "mpirfs: SQLite failed: %s\n", sqlite3_errstr(result));
        abort();
    }
}

static void run(sqlite3 *db, const char *sql)
{
    require(sqlite3_exec(db, sql, NULL, NULL, NULL));
}

/* The database itself remembers the failure, by refusing to be changed. */
static void note_result(sqlite3 *db, int result)
{
    if (result == SQLITE_NOMEM)
        require(result);
    if (result != SQLITE_OK && result != SQLITE_ROW && result != SQLITE_DONE)
        sqlite3_exec(db, "PRAGMA query_only = ON", NULL, NULL, NULL);
}

/* Temporary tables and sorts stay in memory too (privacy rule 7). */
static sqlite3 *open_database(void)
{
    sqlite3 *db = NULL;
    require(sqlite3_open_v2(":memory:", &db, SQLITE_OPEN_READWRITE | SQLITE_OPEN_NOMUTEX, NULL));
    run(db, "PRAGMA page_size = 1024; PRAGMA auto_vacuum = INCREMENTAL; PRAGMA temp_store = MEMORY;"
            "PRAGMA journal_mode = OFF; PRAGMA trusted_schema = OFF");
    return db;
}

/* Nothing is ever rolled back, so one long transaction saves the cost of many. */
static struct catalog *adopt(sqlite3 *db)
{
    struct catalog *catalog = mem_zeroed(1, sizeof *catalog);
    catalog->db = db;
    run(db, "BEGIN");
    return catalog;
}

struct catalog *catalog_new(void)
{
    sqlite3 *db = open_database();
    run(db, schema);
    return adopt(db);
}

static bool answers(sqlite3 *db, const char *sql, const char *expected)
{
    sqlite3_stmt *query = NULL;
    bool same = sqlite3_prepare_v2(db, sql, -1, &query, NULL) == SQLITE_OK &&
                sqlite3_step(query) == SQLITE_ROW && sqlite3_column_text(query, 0) &&
                strcmp((const char *)sqlite3_column_text(query, 0), expected) == 0;
    sqlite3_finalize(query);
    return same;
}

/* A seal shows who wrote a snapshot, but not that the writer's memory was sound. */
static bool is_well_formed(sqlite3 *db)
{
    return answers(db, "SELECT group_concat(sql, ';') || ';' FROM sqlite_schema", schema) &&
           answers(db, "PRAGMA quick_check(1)", "ok");
}

/* A deserialised database would keep each page twice, and stop at 1 GiB. A copy does neither. */
struct catalog *catalog_load(uint8_t *image, size_t size)
{
    sqlite3 *source = open_database();
    sqlite3 *db = open_database();
    sqlite3_backup *copy = NULL;

    if (sqlite3_deserialize(source, "main", image, (sqlite3_int64)size, (sqlite3_int64)size,
                            SQLITE_DESERIALIZE_READONLY) == SQLITE_OK)
        copy = sqlite3_backup_init(db, "main", source, "main");
    bool copied = copy && sqlite3_backup_step(copy, -1) == SQLITE_DONE;
    sqlite3_backup_finish(copy);
    sqlite3_close(source);
    if (copied && is_well_formed(db))
        return adopt(db);
    sqlite3_close(db);
    return NULL;
}

static int refuse_conflict(void *context, int kind, sqlite3_changeset_iter *change)
{
    (void)context, (void)kind, (void)change;
    return SQLITE_CHANGESET_ABORT;
}

bool catalog_apply(struct catalog *catalog, const uint8_t *changes, size_t size)
{
    struct reader reader = {changes, size, false};
    while (reader.left) {
        size_t length = take_small(&reader, 4);
        const uint8_t *patchset = take_span(&reader, length);
        if (reader.overrun || length > INT_MAX || !patchset_is_whole(patchset, length) ||
            sqlite3changeset_apply_v2(catalog->db, (int)length, (void *)patchset, NULL,
                                      refuse_conflict, NULL, NULL, NULL,
                                      SQLITE_CHANGESETAPPLY_NOSAVEPOINT) != SQLITE_OK)
            return false;
    }
    return true;
}

void catalog_free(struct catalog *catalog)
{
    if (!catalog)
        return;
    if (catalog->session)
        sqlite3session_delete(catalog->session);
    for (size_t i = 0; i < catalog->count; i++)
        sqlite3_finalize(catalog->statements[i].prepared);
    sqlite3_close(catalog->db);
    free(catalog->statements);
    free(catalog);
}

void catalog_track(struct catalog *catalog)
{
    if (catalog->session)
        sqlite3session_delete(catalog->session);
    require(sqlite3session_create(catalog->db, "main", &catalog->session));
    require(sqlite3session_attach(catalog->session, NULL));
}

uint64_t catalog_next(struct catalog *catalog)
{
    if (!catalog->next) {
        catalog->saved_next = row_single(catalog_query(catalog, "SELECT next FROM counter"));
        catalog->next = MAX(catalog->saved_next, FIRST_NUMBER);
    }
    return catalog->next++;
}

static void save_counter(struct catalog *catalog)
{
    if (catalog->next != catalog->saved_next)
        EXECUTE(catalog, "REPLACE INTO counter VALUES(1, ?)", NUMBER(catalog->next));
    catalog->saved_next = catalog->next;
}

bool catalog_is_broken(struct catalog *catalog)
{
    return row_single(catalog_query(catalog, "PRAGMA query_only"));
}

bool catalog_changes(struct catalog *catalog, struct blob **changes)
{
    struct blob *earlier = *changes;
    void *patchset = NULL;
    int size = 0;

    save_counter(catalog);
    const bool made = sqlite3session_patchset(catalog->session, &size, &patchset) == SQLITE_OK;
    catalog_track(catalog);
    if (made && size) {
        struct blob *all = blob_new((earlier ? earlier->size : 0) + 4 + (size_t)size);
        uint8_t *at = all->bytes;
        if (earlier)
            put_bytes(&at, earlier->bytes, earlier->size);
        put_number(&at, (uint64_t)size, 4);
        put_bytes(&at, patchset, (size_t)size);
        blob_drop(earlier);
        *changes = all;
    }
    sqlite3_free(patchset);
    return made;
}

uint8_t *catalog_snapshot(struct catalog *catalog, size_t *size)
{
    sqlite3_int64 length = 0;

    save_counter(catalog);
    const int result =
        sqlite3_exec(catalog->db, "PRAGMA incremental_vacuum; COMMIT", NULL, NULL, NULL);
    note_result(catalog->db, result);
    if (result != SQLITE_OK)
        return NULL;
    uint8_t *image = sqlite3_serialize(catalog->db, "main", &length, 0);
    run(catalog->db, "BEGIN");
    *size = (size_t)length;
    return image;
}

void catalog_snapshot_free(uint8_t *image)
{
    sqlite3_free(image);
}

size_t catalog_size(struct catalog *catalog)
{
    return (row_single(catalog_query(catalog, "PRAGMA page_count")) -
            row_single(catalog_query(catalog, "PRAGMA freelist_count"))) *
           PAGE_SIZE_BYTES;
}

sqlite3_stmt *catalog_query(struct catalog *catalog, const char *sql)
{
    for (size_t i = 0; i < catalog->count; i++) {
        if (catalog->statements[i].sql == sql)
            return catalog->statements[i].prepared;
    }
    catalog->statements = mem_grow(catalog->statements, catalog->count, sizeof(struct statement));
    struct statement *statement = &catalog->statements[catalog->count++];
    statement->sql = sql;
    require(sqlite3_prepare_v3(catalog->db, sql, -1, SQLITE_PREPARE_PERSISTENT,
                               &statement->prepared, NULL));
    return statement->prepared;
}

sqlite3_stmt *catalog_bind(sqlite3_stmt *query, const struct sql_value *values, size_t count)
{
    require(count == (size_t)sqlite3_bind_parameter_count(query) ? SQLITE_OK : SQLITE_RANGE);
    for (int i = 0; (size_t)i < count; i++) {
        if (values[i].bytes)
            require(sqlite3_bind_blob64(query, i + 1, values[i].bytes,
                                        (sqlite3_uint64)values[i].number, SQLITE_STATIC));
        else
            require(sqlite3_bind_int64(query, i + 1, values[i].number));
    }
    return query;
}

bool row_next(sqlite3_stmt *query)
{
    int result = sqlite3_step(query);
    if (result != SQLITE_ROW)
        row_stop(query);
    note_result(sqlite3_db_handle(query), result);
    return result == SQLITE_ROW;
}

void row_stop(sqlite3_stmt *query)
{
    sqlite3_reset(query);
}

uint64_t row_single(sqlite3_stmt *query)
{
    uint64_t number = row_next(query) ? row_number(query, 0) : 0;
    row_stop(query);
    return number;
}

size_t row_bytes(sqlite3_stmt *query, int column, void *bytes, size_t room)
{
    const void *stored = sqlite3_column_blob(query, column);
    size_t size = (size_t)sqlite3_column_bytes(query, column);
    if (size && room)
        memcpy(bytes, stored, MIN(size, room));
    return size;
}

void row_string(sqlite3_stmt *query, int column, char *text, size_t room)
{
    size_t size = row_bytes(query, column, text, room - 1);
    text[MIN(size, room - 1)] = '\0';
}
