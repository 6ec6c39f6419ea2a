#include "fs/cli/recovery.h"

#include "fs/volume/format/seal.h"

#include <ctype.h>
#include <string.h>

enum {
    GROUP = 4,
    DIGITS = 32
};

static const char alphabet[] = "0123456789ABCDEFGHJKMNPQRSTVWXYZ";

static void put_digit(char key[RECOVERY_SIZE], size_t index, char digit)
{
    char *at = key + index + index / GROUP;

    at[0] = digit;
    at[1] = index + 1 < DIGITS ? '-' : '\0';
}

void recovery_generate(char key[RECOVERY_SIZE])
{
    uint8_t random[DIGITS];

    seal_random(random, sizeof random);
    for (size_t i = 0; i < DIGITS; i++)
        put_digit(key, i, alphabet[random[i] % (sizeof alphabet - 1)]);
    seal_wipe(random, sizeof random);
}

bool recovery_parse(const char *text, char key[RECOVERY_SIZE])
{
    size_t count = 0;

    for (const unsigned char *at = (const unsigned char *)text; *at; at++) {
        if (*at > 0x7f || !isalnum(*at)) /* an editor's dashes and spaces are beyond ASCII */
            continue;
        char digit = (char)toupper(*at);
        if (digit == 'O')
            digit = '0';
        if (digit == 'I' || digit == 'L')
            digit = '1';
        if (!strchr(alphabet, digit) || count == DIGITS)
            return false;
        put_digit(key, count++, digit);
    }
    return count == DIGITS;
}
