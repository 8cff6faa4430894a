/* Maps the journal file, and writes and reads its events without locks. */
#include "layer/journal.h"

#include "base/compiler.h"
#include "layer/spin.h"

/* Change this with the layout of the file, so that a layer from another build refuses to join. */
#define VERSION 0x42520001
/* The most processes that can hold a seat at once. It bounds the search for a free seat. */
#define MAX_SEATS 1024

/* A slot fills one cache line, so that two writing threads never share a line. */
typedef struct journal_slot {
    shared_u32 written;
    uint32_t cost_ns;
    event contents;
} journal_slot;

#define CHUNK_SLOTS (JOURNAL_CHUNK_BYTES / (uint32_t)sizeof(journal_slot))

_Static_assert(sizeof(journal_slot) == 64, "a slot is a cache line");
_Static_assert(sizeof(journal_header) <= JOURNAL_FIRST_SLOT * sizeof(journal_slot), "the header overlaps events");

static COLD journal_slot *map_chunk(journal *self, uint32_t chunk) {
    spin_acquire(&self->mapping);
    void *memory = load_pointer(&self->chunks[chunk]);
    if (!memory)
        memory = shared_file_map(self->file, (uint64_t)chunk * JOURNAL_CHUNK_BYTES, JOURNAL_CHUNK_BYTES);
    store_pointer(&self->chunks[chunk], memory);
    spin_release(&self->mapping);
    return memory;
}

static journal_slot *slot_at(journal *self, uint32_t slot) {
    uint32_t chunk = slot / CHUNK_SLOTS;
    if (chunk >= JOURNAL_MAX_CHUNKS)
        return NULL;
    journal_slot *slots = load_pointer(&self->chunks[chunk]);
    if (UNLIKELY(!slots))
        slots = map_chunk(self, chunk);
    return slots ? &slots[slot % CHUNK_SLOTS] : NULL;
}

static bool open_file(journal *self, const char *path, bool create) {
    if (!shared_file_open(&self->file, path, create))
        return false;
    self->header = (journal_header *)slot_at(self, 0);
    if (!self->header)
        shared_file_close(self->file);
    return self->header;
}

bool journal_create(journal *self, const char *path) {
    if (!open_file(self, path, true))
        return false;
    self->header->version = VERSION;
    store_u32(&self->header->next_slot, JOURNAL_FIRST_SLOT);
    return true;
}

void journal_close(journal *self) {
    for (uint32_t chunk = 0; chunk < JOURNAL_MAX_CHUNKS; chunk++) {
        void *memory = load_pointer(&self->chunks[chunk]);
        if (memory)
            shared_file_unmap(memory, JOURNAL_CHUNK_BYTES);
        store_pointer(&self->chunks[chunk], NULL);
    }
    if (self->header)
        shared_file_close(self->file);
    self->header = NULL;
}

/* Takes the first empty seat. Also writes an event for every empty seat, since a process that was killed could not
 * report that its memory is gone. */
static void take_seat(journal *self) {
    shared_u32 *seats = &self->header->seats;
    self->seat = JOURNAL_NO_SEAT;
    for (uint32_t seat = 0; seat < MAX_SEATS && (self->seat == JOURNAL_NO_SEAT || seat < load_u32(seats)); seat++) {
        replace_u32(seats, seat, seat + 1);
        if (!shared_file_try_lock(self->file, seat))
            continue;
        journal_write(self, &(event){.type = EVENT_SEAT_EMPTY, .handle = seat}, 1, berth__clock_ns());
        if (self->seat == JOURNAL_NO_SEAT)
            self->seat = seat;
        else
            shared_file_unlock(self->file, seat);
    }
}

bool journal_join(journal *self, const char *path) {
    if (self->owner == shared_file_owner())
        return true;
    /* A forked child keeps the mappings, but has no seat, and may have closed the file. */
    if (!open_file(self, path, false))
        return false;
    if (self->header->version != VERSION) {
        journal_close(self);
        return false;
    }
    self->owner = shared_file_owner();
    take_seat(self);
    return true;
}

bool journal_has_writers(journal *self) {
    for (uint32_t seat = 0; seat < load_u32(&self->header->seats); seat++) {
        if (!shared_file_try_lock(self->file, seat))
            return true;
        shared_file_unlock(self->file, seat);
    }
    return false;
}

void journal_write(journal *self, const event *events, uint32_t count, uint64_t started) {
    if (load_u32(&self->header->state) != JOURNAL_OPEN)
        return;
    uint32_t first = add_u32(&self->header->next_slot, (int32_t)count) - count;
    while (count--) {
        journal_slot *slot = slot_at(self, first + count);
        if (!slot) {
            replace_u32(&self->header->state, JOURNAL_OPEN, JOURNAL_FULL);
            return;
        }
        slot->contents = events[count];
        slot->cost_ns = count ? 0 : (uint32_t)(berth__clock_ns() - started);
        store_u32(&slot->written, 1);
    }
}

uint32_t journal_finish(journal *self, bool *cut_short) {
    replace_u32(&self->header->state, JOURNAL_OPEN, JOURNAL_FINISHED);
    *cut_short = load_u32(&self->header->state) == JOURNAL_FULL;
    return load_u32(&self->header->next_slot);
}

bool journal_read(journal *self, uint32_t slot, event *found, uint32_t *cost_ns) {
    const journal_slot *place = slot_at(self, slot);
    if (!place || !load_u32(&place->written))
        return false;
    *found = place->contents;
    *cost_ns = place->cost_ns;
    return true;
}
