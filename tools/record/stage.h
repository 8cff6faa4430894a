/* Sets up a temporary folder with the journal and the layer's manifest, and the environment that leads Vulkan's loader
 * there. The manifest is written for each run, so that an installation has no path in it and can be moved. */
#ifndef BERTH_TOOLS_RECORD_STAGE_H
#define BERTH_TOOLS_RECORD_STAGE_H

#include "layer/journal.h"
#include "record/system.h"

typedef struct stage {
    char folder[PATH_BYTES];
    char manifest_path[PATH_BYTES + 16];
    char journal_path[PATH_BYTES + 16];
    journal log;
} stage;

/* Creates the folder, and changes this process's environment for its children to inherit. Returns null on failure. */
stage *stage_open(problem *why);
/* Removes the folder and frees the stage. Ignores null. */
void stage_close(stage *self);

#endif
