/* A volume as the layers above see it. Every public header starts from this. */
#pragma once

#include "fs/volume/core/options.h"
#include "fs/volume/format/folder.h"
#include "fs/volume/format/passphrase.h"

struct volume;
