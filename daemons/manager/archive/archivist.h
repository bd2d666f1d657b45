/*
 * The archivist: one thread that carries out the shelf's wishes, keeps caches within their size and
 * removes dead crates. It shares the mender's engine, but an archive that is slow holds up no
 * repair.
 */
#pragma once

#include "daemons/manager/mend/mender.h"

struct archivist;

/* Does nothing where no archive is configured. */
MUST_USE status archivist_start(struct mender *mender, struct archivist **archivist);
/* Before the mender is stopped. */
void archivist_stop(struct archivist **archivist);
