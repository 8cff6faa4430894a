/* Turns the events of a journal into the rows of a trace. The journal is read twice: first for the names, which mostly
 * come after the row that has to carry them. */
#include "record/transcript.h"

#include <stdlib.h>
#include <uthash.h>

#include "base/number.h"
#include "cli/problem.h"
#include "record/rows.h"

/* A disjoint image is bound once for each plane, and has at most four memory planes. */
#define MAX_PLANES 4

typedef struct object_key {
    uint64_t handle; /* 0 for a device */
    uint32_t device;
    uint32_t object;
} object_key;

/* A device, memory, buffer or image that exists at the current point of the journal. */
typedef struct object {
    object_key key;
    event creation;
    uint32_t slot; /* the slot of its creation event; unlike a handle, a slot is never reused */
    uint32_t row_count;
    uint64_t ids[MAX_PLANES];
    uint64_t bound_bytes;
    UT_hash_handle hh;
} object;

typedef struct transcript {
    journal *log;
    FILE *stream; /* null in the first reading */
    uint32_t end;
    uint32_t *name_slots; /* maps the slot of a creation to the slot of its latest name, or to 0 */
    object *objects;
    uint64_t live_bytes;
    uint64_t reserved_bytes;
    transcript_totals totals;
} transcript;

static object *find(const transcript *self, uint32_t device, uint32_t kind, uint64_t handle) {
    object_key key;
    memset(&key, 0, sizeof key);
    key.handle = handle;
    key.device = device;
    key.object = kind;
    object *found;
    HASH_FIND(hh, self->objects, &key, sizeof key, found);
    return found;
}

static object *resource_of(const transcript *self, const event *call) {
    return find(self, call->device, call->object, call->handle);
}

static void forget(transcript *self, object *gone) {
    if (!gone || !self->objects)
        return;
    for (uint32_t row = 0; self->stream && row < gone->row_count; row++)
        rows_write_free(gone->ids[row], self->stream);
    self->live_bytes -= gone->bound_bytes;
    if (gone->key.object == OBJECT_MEMORY)
        self->reserved_bytes -= gone->creation.memory.size;
    HASH_DEL(self->objects, gone);
    free(gone);
}

static void forget_device(transcript *self, uint32_t device) {
    for (object *item = self->objects, *next; item; item = next) {
        next = item->hh.next;
        if (item->key.device == device)
            forget(self, item);
    }
}

static const object *device_in_seat(const transcript *self, uint64_t seat) {
    const object *item = self->objects;
    while (item && (item->key.object != OBJECT_DEVICE || item->creation.handle != seat))
        item = item->hh.next;
    return item;
}

static void empty_seat(transcript *self, uint64_t seat) {
    for (const object *device = device_in_seat(self, seat); device; device = device_in_seat(self, seat))
        forget_device(self, device->key.device);
}

static void create(transcript *self, const event *call, uint32_t slot) {
    uint64_t handle = call->object == OBJECT_DEVICE ? 0 : call->handle;
    forget(self, find(self, call->device, call->object, handle));
    object *made = allocate_or_exit(1, sizeof *made);
    made->key = (object_key){handle, call->device, call->object};
    made->creation = *call;
    made->slot = slot;
    HASH_ADD(hh, self->objects, key, sizeof made->key, made);

    transcript_totals *totals = &self->totals;
    if (call->object == OBJECT_DEVICE) {
        totals->devices++;
    } else if (call->object == OBJECT_MEMORY) {
        totals->driver_allocations++;
        self->reserved_bytes += call->memory.size;
        totals->peak_reserved_bytes = max_u64(totals->peak_reserved_bytes, self->reserved_bytes);
    } else {
        totals->sparse += call->resource.sparse;
    }
}

static void read_name(const transcript *self, uint32_t slot, char name[EVENT_MAX_NAME_BYTES + 1]) {
    event part;
    uint32_t cost_ns;
    size_t length = 0;
    for (bool more = true; more && journal_read(self->log, slot, &part, &cost_ns); slot++) {
        for (size_t index = 0; more && index < EVENT_TEXT_BYTES; index++) {
            more = part.text[index] && length < EVENT_MAX_NAME_BYTES;
            name[length] = part.text[index];
            length += more;
        }
    }
    name[length] = '\0';
}

static void write_row(transcript *self, const object *resource, const object *memory, const bind_facts *bind) {
    const resource_facts *facts = &resource->creation.resource;
    event_object type = (event_object)resource->key.object;
    alloc_row row = {.id = self->totals.allocations,
                     .size = bind->size,
                     .alignment = max_u64(bind->alignment, 1),
                     .kind = classify_kind(type, facts),
                     .intent = classify_intent(type, facts, &memory->creation.memory)};
    if (row.kind != BERTH_KIND_BUFFER && !bind->one_plane)
        row.texture = facts;
    char name[EVENT_MAX_NAME_BYTES + 1];
    if (self->name_slots[resource->slot]) {
        read_name(self, self->name_slots[resource->slot], name);
        row.name = name;
        self->totals.named++;
    }
    rows_write_alloc(&row, self->stream);
}

static void bind_resource(transcript *self, const event *call) {
    object *resource = resource_of(self, call);
    const object *memory = find(self, call->device, OBJECT_MEMORY, call->bind.memory);
    if (!resource || !memory || !call->bind.size || resource->row_count == MAX_PLANES)
        return;
    if (self->stream)
        write_row(self, resource, memory, &call->bind);
    resource->ids[resource->row_count++] = self->totals.allocations++;
    resource->bound_bytes += call->bind.size;
    self->live_bytes += call->bind.size;
    self->totals.peak_live_bytes = max_u64(self->totals.peak_live_bytes, self->live_bytes);
}

static void remember_name(transcript *self, const event *call, uint32_t slot) {
    const object *resource = self->stream ? NULL : resource_of(self, call);
    if (resource)
        self->name_slots[resource->slot] = slot;
}

static void end_frame(transcript *self) {
    self->totals.frames++;
    if (self->stream)
        rows_write_frame(self->stream);
}

static void follow(transcript *self, const event *call, uint32_t slot) {
    if (call->type == EVENT_DEVICE || call->type == EVENT_CREATE)
        create(self, call, slot);
    else if (call->type == EVENT_BIND)
        bind_resource(self, call);
    else if (call->type == EVENT_NAME)
        remember_name(self, call, slot);
    else if (call->type == EVENT_DESTROY && call->object == OBJECT_DEVICE)
        forget_device(self, call->device);
    else if (call->type == EVENT_DESTROY)
        forget(self, resource_of(self, call));
    else if (call->type == EVENT_SEAT_EMPTY)
        empty_seat(self, call->handle);
    else if (call->type == (self->totals.presented ? EVENT_PRESENT : EVENT_SUBMIT))
        end_frame(self);
}

static transcript_totals read_journal(transcript self) {
    for (uint32_t slot = JOURNAL_FIRST_SLOT; slot < self.end; slot++) {
        event call;
        uint32_t cost_ns;
        if (!journal_read(self.log, slot, &call, &cost_ns))
            continue;
        self.totals.layer_ns += cost_ns;
        follow(&self, &call, slot);
    }
    /* An object that the program never freed gets no "free" row. */
    object *item = self.objects;
    HASH_CLEAR(hh, self.objects); // NOLINT(clang-analyzer-unix.Malloc): it cannot see that HASH_DEL moves the head
    for (object *next; item; item = next) {
        next = item->hh.next;
        free(item);
    }
    return self.totals;
}

transcript_totals transcript_write(journal *log, FILE *stream) {
    transcript start = {.log = log};
    start.end = journal_finish(log, &start.totals.cut_short);
    start.totals.presented = load_u32(&log->header->presented);
    start.name_slots = allocate_or_exit(start.end, sizeof *start.name_slots);
    transcript_totals totals = read_journal(start);
    if (totals.allocations) {
        start.stream = stream;
        rows_write_header(stream);
        totals = read_journal(start);
    }
    free(start.name_slots);
    return totals;
}
