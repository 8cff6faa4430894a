/* Keeps the events of all threads and processes of a recording in one order, in one mapped file. Writing an event takes
 * no lock and no system call, except to map a new chunk. The operating system has the event at once, so a killed
 * program loses nothing. */
#ifndef BERTH_TOOLS_LAYER_JOURNAL_H
#define BERTH_TOOLS_LAYER_JOURNAL_H

#include "base/atomic.h"
#include "layer/event.h"
#include "layer/shared_file.h"

#define JOURNAL_VARIABLE "BERTH_RECORD_JOURNAL"
/* The file grows and is mapped by chunks. Larger chunks need fewer system calls, but take more disk for a short run. */
#define JOURNAL_CHUNK_BYTES (1U << 20)
/* The limit sizes each process's table of chunks, and caps the file at 16 GiB. */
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
    shared_u32 seats; /* one more than the highest seat number that any process has tried */
    shared_u32 presented;
    _Alignas(64) shared_u32 next_slot; /* on its own cache line, since the other fields are mostly read */
} journal_header;

/* One process's view of the journal. Zero it before use. */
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

/* Opens the journal for writing and takes a seat. A seat is a numbered file lock, which shows other processes that this
 * one is running. Does nothing if the process has joined already. Only one thread may call it at a time. */
bool journal_join(journal *self, const char *path);
/* Returns whether another process that joined is still running. */
bool journal_has_writers(journal *self);

/* Writes the events to consecutive slots. The first event becomes visible only after all the others. `started` is when
 * the layer began work on them. Any thread may call it. */
void journal_write(journal *self, const event *events, uint32_t count, uint64_t started);

/* Refuses further events. Returns the slot after the last event, and sets `cut_short` if any events were lost for lack
 * of space. */
uint32_t journal_finish(journal *self, bool *cut_short);
/* Reads the event in a slot. Returns false if the slot was never written. */
bool journal_read(journal *self, uint32_t slot, event *found, uint32_t *cost_ns);

#endif
