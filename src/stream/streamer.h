/* A streamer's state. A texture is a tree of parts, each under the one of the next coarser mip. With tiles a part is a
 * tile; without, and among the coarsest mips, which always stay, it is a whole mip. The source is asked in pieces of a
 * tile's size either way. A part is given room only while its parent has room, and shows only while its parent does. */
#ifndef BERTH_STREAM_STREAMER_H
#define BERTH_STREAM_STREAMER_H

#include <berth/stream.h>
#include <berth/tlsf.h>

#include "descriptor/descriptors.h"
#include "memory/alloc/mobility.h"
#include "stream/spares.h"
#include "transfer/move.h"

#define STREAM_MIPS 17
#define STREAM_RANKS (STREAM_MIPS + 2 * BERTH_PRIORITY_COUNT)

/* These are the shaders' too: see berth/shaders/stream_core.inc. */
#define FEEDBACK_ENTRIES 16384
#define FEEDBACK_PLACE_BITS 17
#define MAX_CELLS_LOG 8

typedef struct map_header {
    uint32_t key;
    uint32_t width, height;
    uint32_t cell_width, cell_height;
    uint32_t across;
    uint32_t view_mip;
    uint32_t last_mip;
} map_header; /* a byte for each cell follows */

#define NO_TEXTURE UINT32_MAX
#define NO_TILE_SLOT UINT32_MAX

typedef enum part_state {
    PART_FREE,
    PART_WANTED, /* only until the end of an update */
    PART_ASKED,
    PART_RESIDENT,
    PART_LEAVING, /* it has no room, but work may still read its slot */
    PART_FAILED,
} part_state;

/* The first of the parts are the heads of lists, so number 0 can mean none. Those that have room are listed by priority
 * and mip, and each list has its newest first. */
enum {
    LEAVING_LIST = BERTH_PRIORITY_COUNT * STREAM_MIPS,
    LIST_COUNT,
};

typedef struct stream_part {
    uint32_t before, after;
    uint32_t texture; /* one that is leaving may outlast it */
    uint32_t slot;
    uint64_t wanted_in; /* an update */
    uint64_t since; /* the frame in which it failed or began to leave; while it is asked, the number of its admission */
    uint32_t asked; /* these two count pieces */
    uint32_t arrived;
    uint16_t x, y;
    uint8_t mip;
    uint8_t state;
    bool is_shown;
} stream_part;

/* All zero until the engine asks for it. Both textures go together. */
typedef struct min_mip_map {
    berth_texture opaque, decoded;
    berth_view view;
    descriptor made; /* of the view */
    uint32_t across, down;
    uint64_t drawn_in; /* the last frame that may write it; 0 once that is decoded */
    bool is_cleared;   /* ever */
    bool is_decoded;   /* and not yet being read back */
} min_mip_map;

typedef struct streamed {
    uint32_t generation; /* odd while it is live */
    uint32_t next_free;
    bool is_listed; /* among the restless; it outlasts the texture */
    bool is_tiled;
    bool is_new;
    berth_streamed_desc desc; /* settled, and with its own name */
    berth_tiling tiling;      /* of its pieces */
    uint32_t lasting_mip;     /* the first that always stays */
    uint64_t lasting_bytes;
    berth_allocation lasting; /* their tiles */
    uint32_t first_parts[STREAM_MIPS + 1];
    uint32_t *parts;
    berth_texture texture;
    uint32_t first_mip; /* that `texture` has */
    berth_view view;
    berth_range map;
    uint32_t changed_from, changed_to; /* bytes of the map */
    uint32_t failures;
    min_mip_map min_mips;
    uint64_t mip_costs[STREAM_MIPS]; /* without tiles: the memory that each finer mip adds to the texture */
} streamed;

typedef enum request_state {
    REQUEST_OPEN,
    REQUEST_ANSWERED,
    REQUEST_FAILED,
    REQUEST_CLOSED,
} request_state;

typedef struct open_request {
    shared_u32 state; /* it ceases to be open only under the inbox's lock */
    uint32_t part;
    uint64_t admission;
    uint64_t frame;
    uint32_t piece;
    uint32_t size;
    void *data;
    bool is_due; /* in this update */
} open_request;

/* Tiles take whole pages. The rest counts as the driver sizes and aligns it. */
typedef struct holding {
    uint64_t tile_bytes;
    uint64_t other_bytes;
} holding;

typedef struct feedback_reading {
    uint32_t *entries;
    uint64_t frame; /* 0 while it is free */
    berth_ticket ticket;
} feedback_reading;

typedef struct min_mip_grid {
    berth_streamed texture; /* which may be gone */
    uint32_t offset;
} min_mip_grid;

/* `bytes` does not move while it has grids. */
typedef struct min_mip_reading {
    ARRAY_OF(min_mip_grid) grids;
    ARRAY_OF(uint8_t) bytes;
    uint64_t frame;
    berth_ticket ticket;
} min_mip_reading;

typedef struct streamer {
    owned base;
    berth_manager *gpu;
    berth_streamer handle;
    berth_streamer_desc desc; /* settled, and with its own name */
    uint8_t *zeros;           /* a tile of them */

    lock mutex; /* held over a whole call, sources included; taken before any other but the manager's owned_lock */
    shared_u64 caller;  /* the thread or fiber that holds it */
    uint64_t update;    /* the open or next one, from 1 */
    uint64_t frame;     /* of the last */
    uint64_t failed_in; /* the frame of the last that failed, and may have left a map out of date */
    berth_streamer_result result;

    ARRAY_OF(streamed) textures;
    uint32_t free_texture;
    ARRAY_OF(uint32_t) dirty; /* textures that the next update has to see to; it has room for all */
    ARRAY_OF(resource_copy) copies;

    ARRAY_OF(stream_part) parts;
    uint32_t free_part;
    uint64_t admissions;
    ARRAY_OF(sort_key) candidates; /* the parts that are wanted and not resident */
    holding committed;             /* by what is asked or resident, and by all that always stays */
    holding wanted[STREAM_RANKS];  /* of that, what this update wants */
    uint64_t lasting_bytes;
    uint64_t resident_bytes;
    uint64_t limit;
    uint64_t limit_holds_until; /* a frame */

    uint32_t type; /* of its memory */
    uint32_t page_slots;
    ARRAY_OF(berth_allocation) pages;
    ARRAY_OF(uint32_t) slots; /* the part in each */
    uint32_t first_free_slot; /* at least */
    ARRAY_OF(berth_tile_mapping) mappings;

    berth_tlsf *map_space;
    ARRAY_OF(uint8_t) maps;
    uint32_t map_buffer_size;
    berth_buffer map_buffer;
    berth_view map_view;

    berth_buffer feedback;
    berth_view feedback_view;
    feedback_reading readings[BERTH_MAX_FRAMES_IN_FLIGHT];
    ARRAY_OF(uint32_t) drawn; /* the textures whose MinMip map has a drawn_in, or is decoded */
    min_mip_reading min_mip_readings[BERTH_MAX_FRAMES_IN_FLIGHT];

    lock inbox; /* for answering, and for changing the next three */
    spares room_for_answers;
    ARRAY_OF(open_request) requests;
    uint64_t first_request;
    uint64_t last_asked; /* a frame */
    uint64_t backlog;    /* bytes that are answered and not uploaded */
} streamer;

extern const owned_ops berth__streamer_ops;

/* On success the lock is held. */
berth_status berth__streamer_enter(berth_manager *gpu, berth_streamer handle, streamer **self);
berth_status berth__streamed_enter(berth_manager *gpu, berth_streamer handle, berth_streamed id, streamer **self,
                                   streamed **texture);

static inline berth_status streamer_leave(streamer *self, berth_status status) {
    store_u64(&self->caller, 0);
    lock_release(&self->mutex);
    return status;
}

static inline const host_callbacks *host_of(const streamer *self) {
    return callbacks_of(self->gpu);
}

static inline uint32_t number_of(const streamer *self, const streamed *texture) {
    return (uint32_t)(texture - self->textures.items);
}

static inline berth_streamed handle_of_streamed(const streamer *self, const streamed *texture) {
    return (berth_streamed){(uint64_t)texture->generation << 32 | number_of(self, texture)};
}

static inline void stir(streamer *self, streamed *texture) {
    if (!texture->is_listed)
        ARRAY_PUSH(&self->dirty) = number_of(self, texture);
    texture->is_listed = true;
}

static inline bool is_tile(const streamed *texture, uint32_t mip) {
    return texture->is_tiled && mip < texture->lasting_mip;
}

static inline uint32_t parts_across(const streamed *texture, uint32_t mip) {
    return is_tile(texture, mip) ? tiles_across(&texture->desc.shape, &texture->tiling, mip) : 1;
}

static inline uint32_t parts_down(const streamed *texture, uint32_t mip) {
    return is_tile(texture, mip) ? tiles_down(&texture->desc.shape, &texture->tiling, mip) : 1;
}

static inline uint32_t pieces_of(const streamed *texture, uint32_t mip) {
    const berth_texture_shape *shape = &texture->desc.shape;
    return is_tile(texture, mip)
               ? 1
               : tiles_across(shape, &texture->tiling, mip) * tiles_down(shape, &texture->tiling, mip);
}

/* A place past the mip's edge counts as the last part, which also covers what odd sizes leave over. */
static inline uint32_t *part_entry(const streamed *texture, uint32_t mip, uint32_t x, uint32_t y) {
    uint32_t across = parts_across(texture, mip);
    return &texture->parts[texture->first_parts[mip] + min_u64(y, parts_down(texture, mip) - 1) * across +
                           min_u64(x, across - 1)];
}

/* The parts of a finer mip that lie under one. */
typedef struct part_box {
    uint32_t left, top, right, bottom;
} part_box;

static inline part_box box_under(const streamed *texture, const stream_part *part, uint32_t mip) {
    uint32_t shift = part->mip - mip;
    bool is_last_across = part->x + 1U == parts_across(texture, part->mip);
    bool is_last_down = part->y + 1U == parts_down(texture, part->mip);
    return (part_box){(uint32_t)part->x << shift, (uint32_t)part->y << shift,
                      is_last_across ? parts_across(texture, mip) : (part->x + 1U) << shift,
                      is_last_down ? parts_down(texture, mip) : (part->y + 1U) << shift};
}

/* The head of a list is free, so it stands for none. Null for the coarsest. */
static inline const stream_part *parent_of(const streamer *self, const streamed *texture, const stream_part *part) {
    return part->mip + 1U == texture->desc.shape.mips
               ? NULL
               : &self->parts.items[*part_entry(texture, part->mip + 1U, part->x / 2U, part->y / 2U)];
}

static inline bool has_room(const stream_part *part) {
    return part->state == PART_ASKED || part->state == PART_RESIDENT;
}

static inline bool is_ready(const streamer *self, const streamed *texture) {
    return self->parts.items[*part_entry(texture, texture->lasting_mip, 0, 0)].is_shown;
}

static inline uint64_t page_size(const streamer *self) {
    return self->page_slots * BERTH_TILE_SIZE;
}

static inline uint64_t held_bytes(const streamer *self) {
    return self->pages.count * page_size(self) + self->committed.other_bytes;
}

static inline map_header *header_of(const streamer *self, const streamed *texture) {
    return (map_header *)(self->maps.items + texture->map.offset);
}

static inline uint8_t *cells_of(const streamer *self, const streamed *texture) {
    return (uint8_t *)(header_of(self, texture) + 1);
}

/* All that follows needs the lock. */

void berth__streamed_finish(streamer *self, streamed *texture);

/* parts.c */
berth_status berth__parts_init(streamer *self);
uint32_t berth__part_rank(const streamed *texture, uint32_t mip);
holding berth__part_cost(const streamed *texture, uint32_t mip);
/* With all that it is under. */
berth_status berth__part_want(streamer *self, streamed *texture, uint32_t mip, uint32_t x, uint32_t y);
void berth__part_give_room(streamer *self, uint32_t number);
void berth__part_arrive(streamer *self, uint32_t number);
/* These two take what is under it too. The first ignores a part that has no room. */
void berth__part_evict(streamer *self, uint32_t number);
void berth__part_fail(streamer *self, uint32_t number);
void berth__part_free(streamer *self, uint32_t number);
void berth__parts_forget(streamer *self, streamed *texture);

/* admission.c */
berth_status berth__stream_admit(streamer *self);
/* The driver or the budget has no more to give for now. */
void berth__stream_hold_back(streamer *self, uint64_t limit);

/* requests.c */
berth_region berth__piece_region(const streamed *texture, const stream_part *part, uint32_t index, uint32_t *size);
/* For the rest of its pieces. BERTH_ERROR_FULL if the frame's limit leaves some. */
berth_status berth__requests_make(streamer *self, uint32_t number);
berth_status berth__requests_choose(streamer *self);
berth_status berth__requests_upload(streamer *self);
void berth__requests_finish(streamer *self);

/* slots.c. The first is BERTH_ERROR_FULL if there is none to be had yet. */
berth_status berth__slot_take(streamer *self, uint32_t number);
bool berth__slot_may_stay(const streamer *self, uint32_t slot);
berth_status berth__slots_vacate(streamer *self);
berth_status berth__slots_map(streamer *self);

/* whole_mips.c. The first sets `lasting_bytes` and `mip_costs`. */
berth_status berth__mips_measure(const streamer *self, streamed *texture);
berth_status berth__mips_create(streamer *self, const streamed *texture, uint32_t first_mip, uint32_t flags,
                                berth_texture *made);
berth_status berth__mips_resize(streamer *self);
bool berth__mips_are_settled(const streamer *self, const streamed *texture);

/* maps.c */
berth_status berth__maps_init(streamer *self);
berth_status berth__map_create(streamer *self, streamed *texture);
void berth__map_fill(streamer *self, streamed *texture, const stream_part *part, uint32_t mip);
berth_status berth__view_point(streamer *self, streamed *texture, berth_texture at, uint32_t first_mip);
berth_status berth__maps_publish(streamer *self);

/* feedback.c */
berth_status berth__feedback_init(streamer *self);
void berth__feedback_finish(streamer *self);
berth_status berth__feedback_read(streamer *self);
berth_status berth__feedback_of_grid(streamer *self, streamed *texture, const uint8_t *mips, uint32_t across,
                                     uint32_t down);

/* sampler_feedback.c */
void berth__min_mips_forget(streamer *self, streamed *texture);
void berth__min_mips_finish(streamer *self);
berth_status berth__min_mips_read(streamer *self);

#endif
