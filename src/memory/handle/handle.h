/* Records, and the handles that name them. A handle is a generation over an index.
 *
 * Records lie in pages that never move, and that stay with one lane until the manager is destroyed. So any 64 bits can
 * be looked up without a lock, and lead either to nothing or to the one lane whose lock guards the record.
 *
 * A generation is odd while its handle is live. Whoever makes it even, under that lock, owns the record until it is
 * freed. */
#ifndef BERTH_MEMORY_RECORD_H
#define BERTH_MEMORY_RECORD_H

#include "base/lock.h"
#include "device/backend.h"

#define PAGE_RECORDS 512U

/* A place is the number of a span in its lane, over an offset in that span. Span 0 is nowhere. */
#define PLACE_OFFSET_BITS 40
#define PLACE_OFFSET_MASK ((1ULL << PLACE_OFFSET_BITS) - 1)

enum record_flags {
    RECORD_ALWAYS_MAPPED = 0x1,
    RECORD_HAS_EXTRAS = 0x2,
    RECORD_POOL_MAPPED = 0x4,  /* by its pool, which holds the block's mapping for it */
    RECORD_SLICE = 0x8,        /* its place's offset is its offset in the pool's buffer */
    RECORD_TENANT = 0x10,      /* it lies over the record whose index is its token, and has no range of its own */
    RECORD_WHOLE_PAGES = 0x20, /* it shares no page of the granularity with a neighbour */
    RECORD_HAS_VIEWS = 0x40,   /* or has had */
    RECORD_MOVABLE = 0x80,     /* or evictable, so it has an entry in SIDE_MOBILITY */
};

/* All that a raw allocation costs besides its TLSF node, hence the packing. */
typedef struct record {
    shared_u32 generation;
    uint32_t token; /* the offset allocator's; chains the free records too */
    uint64_t place;
    void *user;
    uint32_t size_low;
    uint8_t size_high;
    uint8_t recent_list; /* of its range among the recents, or 0 */
    uint8_t flags;
    uint8_t map_count;
} record;

typedef struct resource_traits {
    uint16_t usage : 15;   /* a buffer's, as are the stride, the format and the skew */
    uint16_t borrowed : 1; /* the native resource is the engine's or the pool's to destroy */
    uint16_t stride;
    uint8_t format;
    uint8_t skew;    /* scratch space starts this far in, where its address is aligned */
    uint16_t barred; /* of enum barred */
} resource_traits;

#define USAGE_FIELD(usage) ((usage)&0x7FFFU)

/* Beyond `base`, a resource's record does not change while it is live. */
typedef struct resource_record {
    record base;
    shared_u64 native;
    resource_traits traits;
} resource_record;

/* An acceleration structure's too. */
typedef struct buffer_record {
    resource_record resource;
    uint64_t size;
    uint64_t address;
} buffer_record;

typedef struct texture_record {
    resource_record resource;
    berth_texture_shape shape;
    uint8_t view_formats[MAX_LISTED_VIEW_FORMATS];
    uint8_t flags;       /* of enum texture_flags */
    bool starts_general; /* else in an undefined state */
} texture_record;

/* What few records have. A page gets an array of these when the first of its records needs one. */
typedef struct record_extras {
    char *name;
    uint64_t attached; /* the engine's resource on a raw allocation */
    uint32_t tenants;
    uint8_t attached_type;
    bool abandoned;   /* it was destroyed, and waits for its tenants */
    bool is_reported; /* its end goes to the `freed` hook */
} record_extras;

/* What a later layer knows of each record, in an array for each page that it has met. */
typedef enum side_table {
    SIDE_STATES,
    SIDE_TRANSFERS,
    SIDE_VIEWS,
    SIDE_LIVES,
    SIDE_MOBILITY,
    SIDE_TILES,
    SIDE_POINTERS,
    SIDE_TABLE_COUNT,
} side_table;

typedef struct record_page {
    _Alignas(64) struct lane *owner;
    record_extras *extras;
    struct record_page *next_in_lane;
    uint32_t first_index;
    uint32_t stride;
    object_type type;
    void *sides[SIDE_TABLE_COUNT]; /* each under its layer's lock, or the lane's if that has none */
    uint16_t side_sizes[SIDE_TABLE_COUNT];
} record_page; /* the records follow */

/* A full directory is replaced by a larger one, and kept for the readers that are still in it. */
typedef struct page_directory {
    struct page_directory *older;
    uint32_t capacity;
    shared_pointer pages[];
} page_directory;

typedef struct record_table {
    shared_pointer directory;
    uint32_t first_generation; /* even, and salted; a record that comes round to it again is retired */
    uint32_t page_count;
    lock growth;
} record_table;

typedef struct record_ref {
    record_page *page;
    record *entry;
    uint32_t index;
} record_ref;

berth_status berth_records_init(record_table *table, const host *engine);
void berth_records_finish(record_table *table, const host *engine);
/* Its records are chained in order from `first_index`, and the last token is NO_RECORD. */
berth_status berth_records_add_page(record_table *table, const host *engine, struct lane *owner, object_type type,
                                    record_page **page);

#define NO_RECORD UINT32_MAX

typedef enum handle_family {
    HANDLES_OF_POOLS = 1,
    HANDLES_OF_RECORDERS,
    HANDLES_OF_OWNED,
    HANDLES_OF_SLOTS, /* and the next ones, for each space */
} handle_family;

/* So that a handle of one type is stale as another, where a binding passes plain integers. */
static inline uint32_t first_generation_of(const record_table *table, uint32_t family) {
    return table->first_generation + family * (1U << 29);
}

FORCE_INLINE record_ref page_record(record_page *page, uint32_t index) {
    return (record_ref){page, (record *)((char *)(page + 1) + (size_t)(index % PAGE_RECORDS) * page->stride), index};
}

/* `index` is one that a page has. */
FORCE_INLINE record_ref records_at(const record_table *table, uint32_t index) {
    const page_directory *directory = load_pointer(&table->directory);
    return page_record(load_pointer(&directory->pages[index / PAGE_RECORDS]), index);
}

FORCE_INLINE uint32_t handle_generation(uint64_t id) {
    return (uint32_t)(id >> 32);
}

FORCE_INLINE bool record_answers_to(const record *entry, uint64_t id) {
    return load_u32(&entry->generation) == handle_generation(id);
}

/* Whether the handle was live just now. */
FORCE_INLINE bool records_find(const record_table *table, uint64_t id, record_ref *ref) {
    const page_directory *directory = load_pointer(&table->directory);
    uint32_t index = (uint32_t)id;
    if (UNLIKELY(index / PAGE_RECORDS >= directory->capacity || !(handle_generation(id) & 1)))
        return false;
    record_page *page = load_pointer(&directory->pages[index / PAGE_RECORDS]);
    if (UNLIKELY(!page))
        return false;
    *ref = page_record(page, index);
    return record_answers_to(ref->entry, id);
}

/* Makes a reserved record live, and returns its handle. */
FORCE_INLINE uint64_t record_publish(record_ref ref) {
    uint32_t generation = load_u32(&ref.entry->generation) + 1;
    store_u32(&ref.entry->generation, generation);
    return (uint64_t)generation << 32 | ref.index;
}

/* 0 if it is not live. */
static inline uint64_t record_handle(record_ref ref) {
    uint32_t generation = load_u32(&ref.entry->generation);
    return generation & 1 ? (uint64_t)generation << 32 | ref.index : 0;
}

FORCE_INLINE uint64_t record_size(const record *entry) {
    return (uint64_t)entry->size_high << 32 | entry->size_low;
}

static inline bool record_is_mapped(const record *entry) {
    return entry->map_count || (entry->flags & (RECORD_ALWAYS_MAPPED | RECORD_POOL_MAPPED));
}

FORCE_INLINE void fill_buffer_record(buffer_record *entry, const blueprint *plan, bool borrowed) {
    const berth_buffer_desc *desc = plan->buffer;
    store_u64(&entry->resource.native, plan->native);
    entry->resource.traits = (resource_traits){.usage = USAGE_FIELD(blueprint_usage(plan)),
                                               .borrowed = borrowed,
                                               .stride = (uint16_t)desc->stride,
                                               .format = (uint8_t)desc->format,
                                               .barred = plan->barred};
    entry->size = desc->size;
    entry->address = plan->address;
}

/* In its native buffer. */
static inline uint64_t buffer_offset(const buffer_record *entry) {
    const record *base = &entry->resource.base;
    return (base->flags & RECORD_SLICE ? base->place & PLACE_OFFSET_MASK : 0) + entry->resource.traits.skew;
}

/* It starts as zeros, and is left as it is when the record is freed. Null if there is no host memory. */
FORCE_INLINE void *side_entry(const host *engine, record_ref ref, side_table table, size_t size) {
    void **entries = &ref.page->sides[table];
    if (UNLIKELY(!*entries)) {
        *entries = berth_host_allocate_zeroed(engine, PAGE_RECORDS * size, _Alignof(uint64_t));
        ref.page->side_sizes[table] = (uint16_t)size;
    }
    return *entries ? (char *)*entries + ref.index % PAGE_RECORDS * size : NULL;
}

/* Null if it has none. */
static inline record_extras *extras_of(record_ref ref) {
    return ref.entry->flags & RECORD_HAS_EXTRAS ? &ref.page->extras[ref.index % PAGE_RECORDS] : NULL;
}

static inline const char *record_name(record_ref ref) {
    const record_extras *extras = extras_of(ref);
    return extras && extras->name ? extras->name : "";
}

#endif
