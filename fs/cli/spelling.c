#include "fs/cli/spelling.h"

#include "fs/cli/recovery.h"
#include "fs/mount/escape.h"
#include "util/mem.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>
#include <unictype.h>
#include <uninorm.h>
#include <unistr.h>

enum {
    STRONG_LENGTH = 12, /* characters */
    STRONG_DIGITS = 20, /* if there is nothing else */
    STRONG_VARIETY = 6, /* different bytes */
};

static void add(struct spellings *spellings, const void *bytes, size_t size)
{
    if (size > PASSPHRASE_MAX || spellings->count == SPELLINGS_MAX)
        return;
    for (size_t i = 0; i < spellings->count; i++) {
        if (spellings->texts[i].size == size && memcmp(spellings->texts[i].bytes, bytes, size) == 0)
            return;
    }
    struct secret *text = &spellings->texts[spellings->count];
    memcpy(text->bytes, bytes, size);
    text->size = size;
    spellings->chain[spellings->count] = passphrase_of(text);
    if (spellings->count)
        spellings->chain[spellings->count - 1].otherwise = &spellings->chain[spellings->count];
    spellings->count++;
}

static void add_normalized(struct spellings *spellings, uninorm_t form, const uint8_t *text,
                           size_t size)
{
    uint8_t room[PASSPHRASE_MAX];
    size_t length = sizeof room;
    uint8_t *result = u8_normalize(form, text, size, room, &length);

    if (result)
        add(spellings, result, length);
    if (result && result != room) {
        explicit_bzero(result, length);
        free(result);
    }
    explicit_bzero(room, sizeof room);
}

/* Each returns the size, which is 0 if there is no such text. */
static size_t from_latin1(const struct secret *secret, uint8_t text[2 * PASSPHRASE_MAX])
{
    size_t size = 0;
    for (size_t i = 0; i < secret->size; i++)
        size += (size_t)u8_uctomb(text + size, (uint8_t)secret->bytes[i], 2);
    return size;
}

static size_t to_latin1(const struct secret *secret, uint8_t text[2 * PASSPHRASE_MAX])
{
    const uint8_t *at = (const uint8_t *)secret->bytes;
    size_t size = 0;

    for (ucs4_t letter; (at = u8_next(&letter, at)) != NULL; text[size++] = (uint8_t)letter) {
        if (letter > UINT8_MAX)
            return 0;
    }
    return size;
}

struct passphrase spellings_of(const struct secret *secret, struct spellings *spellings)
{
    const uninorm_t forms[] = {UNINORM_NFC, UNINORM_NFD, UNINORM_NFKC};
    const bool utf8 = escape_is_utf8(secret->bytes);
    uint8_t text[2 * PASSPHRASE_MAX];
    char key[RECOVERY_SIZE];

    memset(spellings, 0, sizeof *spellings);
    add(spellings, secret->bytes, secret->size);
    if (recovery_parse(secret->bytes, key))
        add(spellings, key, strlen(key));

    size_t size = utf8 ? secret->size : from_latin1(secret, text);
    for (size_t i = 0; i < COUNT_OF(forms); i++)
        add_normalized(spellings, forms[i], utf8 ? (const uint8_t *)secret->bytes : text, size);
    if (utf8 && (size = to_latin1(secret, text)) != 0)
        add(spellings, text, size);
    explicit_bzero(text, sizeof text);
    explicit_bzero(key, sizeof key);
    return spellings->chain[0];
}

static const char *odd_letter(ucs4_t letter)
{
    if (letter == 0xfffd)
        return "has a replacement character, left by a tool that could not read its letters";
    if (uc_is_general_category(letter, UC_CONTROL) || uc_is_general_category(letter, UC_FORMAT))
        return "has an invisible character, such as a tab or a zero-width space, which counts";
    if (letter > 0x7f && uc_is_general_category(letter, UC_SEPARATOR))
        return "has a space that is not the space bar's, such as a no-break space";
    if ((letter >= 0x2010 && letter <= 0x201f) || letter == 0x2026)
        return "has a typographic quote, dash or ellipsis, which editors put in place of what was "
               "typed";
    return NULL;
}

const char *spelling_oddity(const struct secret *secret)
{
    const char first = secret->bytes[0];
    const char last = secret->bytes[secret->size - 1];
    const uint8_t *at = (const uint8_t *)secret->bytes;
    const char *odd = NULL;

    if (isblank((unsigned char)first) || isblank((unsigned char)last))
        return "starts or ends with a space, which counts";
    if (!escape_is_utf8(secret->bytes))
        return "is not UTF-8, so its accented letters may differ from those that a terminal sends";
    if (secret->size > 1 && first == last && (first == '"' || first == '\''))
        return "is between quotes, which count";
    for (ucs4_t letter; !odd && (at = u8_next(&letter, at)) != NULL;)
        odd = odd_letter(letter);
    return odd;
}

bool spelling_is_weak(const struct secret *secret)
{
    bool seen[UINT8_MAX + 1] = {false};
    size_t length = 0;
    size_t variety = 0;

    for (size_t i = 0; i < secret->size; i++) {
        const uint8_t byte = (uint8_t)secret->bytes[i];
        length += (byte & 0xc0) != 0x80;
        variety += !seen[byte];
        seen[byte] = true;
    }
    explicit_bzero(seen, sizeof seen);
    const bool digits = strspn(secret->bytes, "0123456789") == secret->size;
    return length < (digits ? STRONG_DIGITS : STRONG_LENGTH) || variety < STRONG_VARIETY;
}
