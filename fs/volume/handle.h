/* A volume as the layers above see it. Every public header starts from this. */
#pragma once

#include "fs/volume/folder.h"
#include "fs/volume/options.h"
#include "fs/volume/passphrase.h"

struct volume;
