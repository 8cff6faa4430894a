/* The events of every thread and process of a recording, in one order, in one mapped file. Writing an event takes no
 * lock and no system call, and the event is in the system's hands at once, so a killed program loses nothing. */
#ifndef BERTH_TOOLS_LAYER_JOURNAL_H
#define BERTH_TOOLS_LAYER_JOURNAL_H

#include "base/atomic.h"
#include "layer/event.h"
#include "layer/shared_file.h"

#define JOURNAL_VARIABLE "BERTH_RECORD_JOURNAL"
#define JOURNAL_CHUNK_BYTES (1U << 20)
#define JOURNAL_MAX_CHUNKS 16384
#define JOURNAL_FIRST_SLOT 2 /* the header takes the space of the earlier slots */
#define JOURNAL_NO_SEAT UINT32_MAX

typedef enum journal_state {
    JOURNAL_OPEN,
    JOURNAL_FULL,
    JOURNAL_FINISHED,
} journal_state;

/* Every slot below `next_slot` has been claimed, but one whose writer was killed is never written. */
typedef struct journal_header {
    uint32_t version;
    shared_u32 state;
    shared_u32 devices;
    shared_u32 seats; /* the highest seat number that any process has taken */
    shared_u32 presented;
    _Alignas(64) shared_u32 next_slot; /* on its own cache line, since the other fields are mostly read */
} journal_header;

/* One process's view. It starts as zeros. */
typedef struct journal {
    journal_header *header;
    shared_file file;
    uint64_t owner;
    uint32_t seat;
    shared_u32 mapping;
    shared_pointer chunks[JOURNAL_MAX_CHUNKS];
} journal;

bool journal_create(journal *self, const char *path);
void journal_close(journal *self);

/* Opens it for writing and takes a seat: a lock that tells others whether this process lives. Does nothing in a process
 * that has joined already. One thread at a time. */
bool journal_join(journal *self, const char *path);
/* Whether another process that joined is still running. */
bool journal_has_writers(journal *self);

/* The events get slots in a row, and the first shows only once all do. `started` is when the layer began work on them.
 * Any thread. */
void journal_write(journal *self, const event *events, uint32_t count, uint64_t started);

/* Refuses further events. Returns the slot after the last, and whether any events were lost for lack of space. */
uint32_t journal_finish(journal *self, bool *cut_short);
/* False if the slot was never written. */
bool journal_read(journal *self, uint32_t slot, event *found, uint32_t *cost_ns);

#endif
