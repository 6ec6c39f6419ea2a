#include "fs/volume/format/config.h"

#include "backend/location.h"
#include "util/bytes.h"
#include "util/mem.h"

#include <stdio.h>
#include <stdlib.h>

#define NO_BREAK_SPACE "\xc2\xa0" /* comes with text that is pasted from a web page */

enum setting {
    FORMAT,
    N,
    K,
    R,
    P,
    COLLUSION,
    CODE,
    ID,
    RSH,
    REMOTE_PATH,
    SETTINGS,
    BACKEND
};

static const char *const setting_names[SETTINGS] = {
    "format", "n", "k", "r", "p", "collusion", "code", "id", "rsh", "remote-path",
};

struct parser {
    struct config *config;
    unsigned line;
    unsigned numbers[CODE];
    enum code_kind kind;
    unsigned setting_lines[SETTINGS], backend_lines[NODES_MAX]; /* 0 if not seen */
};

/* The length of the blank that `text` starts with, or 0. */
static size_t blank_at(const char *text)
{
    return name_starts(text, NO_BREAK_SPACE) ? 2 : *text == ' ' || *text == '\t';
}

/* Cuts off the blanks at both ends, and a comment: a # that follows a blank, outside quotes. */
static char *trim(char *text)
{
    bool quoted = false;

    while (blank_at(text))
        text += blank_at(text);
    char *end = text;
    for (char *at = text; *at && (*at != '#' || quoted || (at == end && at != text));) {
        const size_t blank = blank_at(at);
        quoted ^= *at == '"';
        at += blank ? blank : 1;
        end = blank ? end : at;
    }
    *end = '\0';
    return text;
}

static bool parse_number(const char *text, unsigned *number)
{
    size_t digits = strspn(text, "0123456789");
    *number = (unsigned)strtoul(text, NULL, 10);
    return digits > 0 && digits < 9 && !text[digits];
}

/* In place. Between double quotes, \xHH stands for a byte that an editor might not keep. */
static bool unquote(char *value)
{
    size_t length = strlen(value);
    char *out = value;

    if (length < 2 || value[0] != '"' || value[length - 1] != '"')
        return true;
    value[length - 1] = '\0';
    for (const char *at = value + 1; *at; at++) {
        uint8_t byte = (uint8_t)*at;
        if (*at == '\\') {
            if (at[1] != 'x' || !hex_read(at + 2, &byte, 1) || !byte)
                return false;
            at += 3;
        }
        *out++ = (char)byte;
    }
    *out = '\0';
    return true;
}

static int parse_backend(struct parser *parser, const char *index_text, const char *value,
                         struct errmsg *why)
{
    struct location location;
    unsigned index = 0;

    if (!parse_number(index_text, &index) || index >= NODES_MAX)
        return errmsg_set(why, -EBADMSG, "write \"backend NUMBER = LOCATION\", counting from 0");
    if (parser->backend_lines[index])
        return errmsg_set(why, -EBADMSG, "backend %u is already on line %u", index,
                          parser->backend_lines[index]);
    parser->backend_lines[index] = parser->line;
    if (*value && location_parse(value, &location, why) != 0)
        return -EBADMSG;
    parser->config->locations[index] = *value ? mem_string(value) : NULL;
    return 0;
}

static int parse_value(struct parser *parser, enum setting setting, const char *value,
                       struct errmsg *why)
{
    struct config *config = parser->config;
    switch (setting) {
    case CODE:
        if (!code_parse_name(value, &parser->kind))
            return errmsg_set(why, -EBADMSG, "the code must be msr, mbr or rs");
        return 0;
    case ID:
        if (strlen(value) != (size_t)2 * VOLUME_ID_SIZE ||
            !hex_read(value, config->id, VOLUME_ID_SIZE))
            return errmsg_set(why, -EBADMSG, "the id must be %d hex digits", 2 * VOLUME_ID_SIZE);
        return 0;
    case RSH:
    case REMOTE_PATH:
        *(setting == RSH ? &config->rsh : &config->remote_path) = *value ? mem_string(value) : NULL;
        return 0;
    default:
        if (!parse_number(value, &parser->numbers[setting]) || !parser->numbers[setting])
            return errmsg_set(why, -EBADMSG, "%s must be a number from 1 up",
                              setting_names[setting]);
        if (setting == FORMAT && parser->numbers[FORMAT] > FORMAT_VERSION)
            return errmsg_set(why, -EBADMSG,
                              "the volume has format version %u, and this mpirfs reads up to "
                              "version %d; install a newer release",
                              parser->numbers[FORMAT], FORMAT_VERSION);
        return 0;
    }
}

static int parse_line(struct parser *parser, char *line, struct errmsg *why)
{
    char *name = trim(line);
    if (!*name)
        return 0;
    char *sign = strchr(name, '=');
    if (!sign)
        return errmsg_set(why, -EBADMSG, "expected \"NAME = VALUE\", or a comment after #");
    *sign = '\0';
    name = trim(name);
    char *value = trim(sign + 1);
    if (!unquote(value))
        return errmsg_set(why, -EBADMSG, "between quotes, a backslash must start \\xHH");

    if (name_starts(name, "backend"))
        return parse_backend(parser, trim(name + strlen("backend")), value, why);
    for (enum setting setting = 0; setting < SETTINGS; setting++) {
        if (strcmp(name, setting_names[setting]) != 0)
            continue;
        if (parser->setting_lines[setting])
            return errmsg_set(why, -EBADMSG, "%s is already set on line %u", name,
                              parser->setting_lines[setting]);
        parser->setting_lines[setting] = parser->line;
        return parse_value(parser, setting, value, why);
    }
    return errmsg_set(why, -EBADMSG, "there is no setting \"%.40s\"", name);
}

/* On failure, leaves `parser->line` at the line to blame. */
static int finish(struct parser *parser, struct errmsg *why)
{
    const unsigned *numbers = parser->numbers;
    for (enum setting setting = 0; setting <= ID; setting++) {
        if (!parser->setting_lines[setting])
            return errmsg_set(why, -EBADMSG, "the file ends without a line \"%s = ...\"",
                              setting_names[setting]);
    }
    for (unsigned index = 0; index < NODES_MAX; index++) {
        if (index < numbers[N] && !parser->backend_lines[index])
            return errmsg_set(why, -EBADMSG, "the file ends without a line \"backend %u = ...\"",
                              index);
        if (index >= numbers[N] && parser->backend_lines[index]) {
            parser->line = parser->backend_lines[index];
            return errmsg_set(why, -EBADMSG, "with n = %u there is no backend %u", numbers[N],
                              index);
        }
    }
    struct scheme_wish prefetch = {parser->kind, numbers[N], numbers[K],
                                   numbers[R],   numbers[P], numbers[COLLUSION]};
    parser->line = parser->setting_lines[CODE];
    return scheme_choose(&parser->config->scheme, &prefetch, why) == 0 ? 0 : -EBADMSG;
}

int config_parse(const char *text, size_t size, struct config *config, struct errmsg *why)
{
    struct parser parser = {.config = config};
    const char *end = text + size;
    int error = 0;

    *config = (struct config){0};
    if (size >= 3 && memcmp(text, "\xef\xbb\xbf", 3) == 0)
        text += 3;
    while (!error && text < end) {
        const char *stop = text;
        while (stop < end && *stop != '\n' && *stop != '\r')
            stop++;
        char *line = mem_format("%.*s", (int)(stop - text), text);
        parser.line++;
        if (strlen(line) != (size_t)(stop - text))
            error = errmsg_set(why, -EBADMSG, "this is not plain text; save the file as UTF-8");
        else
            error = parse_line(&parser, line, why);
        free(line);
        text = stop + (stop < end) + (end - stop > 1 && stop[0] == '\r' && stop[1] == '\n');
    }
    if (!error)
        error = finish(&parser, why);
    if (!error)
        return 0;
    config_clear(config);
    return errmsg_set(why, error, "line %u: %s", parser.line ? parser.line : 1,
                      why ? why->text : "");
}

static bool is_awkward(char c)
{
    return (uint8_t)c < ' ' || c == 0x7f || c == '"';
}

static void write_value(FILE *stream, const char *value)
{
    char *trimmed = mem_string(value);
    bool quoted = strcmp(trim(trimmed), value) != 0;

    free(trimmed);
    for (const char *at = value; *at; at++)
        quoted |= is_awkward(*at);

    (void)fputs(quoted ? " \"" : *value ? " " : "", stream);
    for (const char *at = value; *at; at++) {
        if (quoted && (is_awkward(*at) || *at == '\\'))
            (void)fprintf(stream, "\\x%02x", (uint8_t)*at);
        else
            (void)fputc(*at, stream);
    }
    (void)fputs(quoted ? "\"\n" : "\n", stream);
}

char *config_format(const struct config *config)
{
    const struct scheme *scheme = &config->scheme;
    char id[2 * VOLUME_ID_SIZE + 1];
    char *text = NULL;
    size_t size = 0;
    FILE *stream = mem_checked(open_memstream(&text, &size));

    hex_write(id, config->id, VOLUME_ID_SIZE);
    (void)fprintf(
        stream,
        "# An mpirfs volume. These lines are fixed when it is made.\n"
        "format = %d\nid = %s\ncode = %s\nn = %u\nk = %u\nr = %u\np = %u\ncollusion = %u\n"
        "\n# Edit these if a backend moves. A relative path starts at this folder.\n",
        FORMAT_VERSION, id, code_name(scheme->code.kind), scheme->code.n, scheme->code.k,
        scheme->code.r, scheme->p, scheme->collusion);
    for (unsigned index = 0; index < scheme->code.n; index++) {
        (void)fprintf(stream, "backend %u =", index);
        write_value(stream, config->locations[index] ? config->locations[index] : "");
    }
    for (enum setting setting = RSH; setting <= REMOTE_PATH; setting++) {
        const char *value = setting == RSH ? config->rsh : config->remote_path;
        if (value) {
            (void)fprintf(stream, "%s =", setting_names[setting]);
            write_value(stream, value);
        }
    }
    return mem_checked(fclose(stream) == 0 ? text : NULL);
}

void config_clear(struct config *config)
{
    for (unsigned index = 0; index < NODES_MAX; index++)
        free(config->locations[index]);
    free(config->rsh);
    free(config->remote_path);
    *config = (struct config){0};
}
