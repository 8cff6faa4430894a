/* Records, and the handles that name them. A handle is a generation over an index.
 *
 * Records lie in pages that never move, and that stay with one shard until the manager is destroyed. So any 64 bits can
 * be looked up without a lock, and lead either to nothing or to the one shard whose lock guards the record.
 *
 * A generation is odd while its handle is live. Whoever makes it even, under that lock, owns the record until it is
 * freed. */
#ifndef BERTH_MEMORY_HANDLE_HANDLE_H
#define BERTH_MEMORY_HANDLE_HANDLE_H

#include "base/lock.h"
#include "device/backend.h"

#define PAGE_ENTRIES 512U

/* A place is the number of a block range in its shard, over an offset in that block range. Block range 0 is nowhere. */
#define PLACE_OFFSET_BITS 40
#define PLACE_OFFSET_MASK ((1ULL << PLACE_OFFSET_BITS) - 1)

enum entry_flags {
    ENTRY_ALWAYS_MAPPED = 0x1,
    ENTRY_HAS_EXTRAS = 0x2,
    ENTRY_POOL_MAPPED = 0x4,  /* by its pool, which holds the block's mapping for it */
    ENTRY_SLICE = 0x8,        /* its place's offset is its offset in the pool's buffer */
    ENTRY_PLACED = 0x10,      /* it lies over the record whose index is its token, and has no range of its own */
    ENTRY_WHOLE_PAGES = 0x20, /* it shares no page of the granularity with a neighbour */
    ENTRY_HAS_VIEWS = 0x40,   /* or has had */
    ENTRY_MOVABLE = 0x80,     /* or evictable, so it has an entry in SIDE_MOBILITY */
};

/* All that a raw allocation costs besides its TLSF node, hence the packing. */
typedef struct handle_entry {
    shared_u32 generation;
    uint32_t token; /* the offset allocator's; chains the free records too */
    uint64_t place;
    void *user;
    uint32_t size_low;
    uint8_t size_high;
    uint8_t cache_list; /* of its range among the recents, or 0 */
    uint8_t flags;
    uint8_t map_count;
} handle_entry;

typedef struct resource_traits {
    uint16_t usage : 15;   /* a buffer's, as are the stride, the format and the skew */
    uint16_t borrowed : 1; /* the native resource is the engine's or the pool's to destroy */
    uint16_t stride;
    uint8_t format;
    uint8_t skew;          /* scratch space starts this far in, where its address is aligned */
    uint16_t restrictions; /* of enum barred */
} resource_traits;

#define USAGE_FIELD(usage) ((usage)&0x7FFFU)

/* Beyond `base`, a resource's record does not change while it is live. */
typedef struct resource_entry {
    handle_entry base;
    shared_u64 native;
    resource_traits traits;
} resource_entry;

/* An acceleration structure's too. */
typedef struct buffer_entry {
    resource_entry resource;
    uint64_t size;
    uint64_t address;
} buffer_entry;

typedef struct texture_entry {
    resource_entry resource;
    berth_texture_shape shape;
    uint8_t view_formats[MAX_LISTED_VIEW_FORMATS];
    uint8_t flags;       /* of enum texture_flags */
    bool starts_general; /* else in an undefined state */
} texture_entry;

/* What few records have. A page gets an array of these when the first of its records needs one. */
typedef struct entry_extras {
    char *name;
    uint64_t attached; /* the engine's resource on a raw allocation */
    uint32_t placed_count;
    uint8_t attached_type;
    bool abandoned;   /* it was destroyed, and waits for its tenants */
    bool is_reported; /* its end goes to the `freed` hook */
} entry_extras;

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

typedef struct entry_page {
    _Alignas(64) struct pool_shard *shard;
    entry_extras *extras;
    struct entry_page *next_in_shard;
    uint32_t first_index;
    uint32_t stride;
    object_type type;
    void *sides[SIDE_TABLE_COUNT]; /* each under its layer's lock, or the shard's if that has none */
    uint16_t side_sizes[SIDE_TABLE_COUNT];
} entry_page; /* the records follow */

/* A full directory is replaced by a larger one, and kept for the readers that are still in it. */
typedef struct page_directory {
    struct page_directory *older;
    uint32_t capacity;
    shared_pointer pages[];
} page_directory;

typedef struct handle_table {
    shared_pointer directory;
    uint32_t first_generation; /* even, and salted; a record that comes round to it again is retired */
    uint32_t page_count;
    lock growth;
} handle_table;

typedef struct entry_ref {
    entry_page *page;
    handle_entry *entry;
    uint32_t index;
} entry_ref;

berth_status berth__handle_table_init(handle_table *table, const host_callbacks *callbacks);
void berth__handle_table_finish(handle_table *table, const host_callbacks *callbacks);
/* Its records are chained in order from `first_index`, and the last token is NO_ENTRY. */
berth_status berth__handle_table_add_page(handle_table *table, const host_callbacks *callbacks,
                                          struct pool_shard *owner, object_type type, entry_page **page);

#define NO_ENTRY UINT32_MAX

typedef enum handle_family {
    HANDLES_OF_POOLS = 1,
    HANDLES_OF_RECORDERS,
    HANDLES_OF_OWNED,
    HANDLES_OF_SLOTS, /* and the next ones, for each space */
} handle_family;

/* So that a handle of one type is stale as another, where a binding passes plain integers. */
static inline uint32_t first_generation_of(const handle_table *table, uint32_t family) {
    return table->first_generation + family * (1U << 29);
}

FORCE_INLINE entry_ref page_entry(entry_page *page, uint32_t index) {
    return (entry_ref){page, (handle_entry *)((char *)(page + 1) + (size_t)(index % PAGE_ENTRIES) * page->stride),
                       index};
}

/* `index` is one that a page has. */
FORCE_INLINE entry_ref entry_at(const handle_table *table, uint32_t index) {
    const page_directory *directory = load_pointer(&table->directory);
    return page_entry(load_pointer(&directory->pages[index / PAGE_ENTRIES]), index);
}

FORCE_INLINE uint32_t handle_generation(uint64_t id) {
    return (uint32_t)(id >> 32);
}

FORCE_INLINE bool entry_matches_handle(const handle_entry *entry, uint64_t id) {
    return load_u32(&entry->generation) == handle_generation(id);
}

/* Whether the handle was live just now. */
FORCE_INLINE bool lookup_entry(const handle_table *table, uint64_t id, entry_ref *ref) {
    const page_directory *directory = load_pointer(&table->directory);
    uint32_t index = (uint32_t)id;
    if (UNLIKELY(index / PAGE_ENTRIES >= directory->capacity || !(handle_generation(id) & 1)))
        return false;
    entry_page *page = load_pointer(&directory->pages[index / PAGE_ENTRIES]);
    if (UNLIKELY(!page))
        return false;
    *ref = page_entry(page, index);
    return entry_matches_handle(ref->entry, id);
}

/* Makes a reserved record live, and returns its handle. */
FORCE_INLINE uint64_t entry_publish(entry_ref ref) {
    uint32_t generation = load_u32(&ref.entry->generation) + 1;
    store_u32(&ref.entry->generation, generation);
    return (uint64_t)generation << 32 | ref.index;
}

/* 0 if it is not live. */
static inline uint64_t entry_handle(entry_ref ref) {
    uint32_t generation = load_u32(&ref.entry->generation);
    return generation & 1 ? (uint64_t)generation << 32 | ref.index : 0;
}

FORCE_INLINE uint64_t entry_size(const handle_entry *entry) {
    return (uint64_t)entry->size_high << 32 | entry->size_low;
}

static inline bool entry_is_mapped(const handle_entry *entry) {
    return entry->map_count || (entry->flags & (ENTRY_ALWAYS_MAPPED | ENTRY_POOL_MAPPED));
}

FORCE_INLINE void fill_buffer_entry(buffer_entry *entry, const resource_info *resource, bool borrowed) {
    const berth_buffer_desc *desc = resource->buffer;
    store_u64(&entry->resource.native, resource->native);
    entry->resource.traits = (resource_traits){.usage = USAGE_FIELD(resource_buffer_usage(resource)),
                                               .borrowed = borrowed,
                                               .stride = (uint16_t)desc->stride,
                                               .format = (uint8_t)desc->format,
                                               .restrictions = resource->restrictions};
    entry->size = desc->size;
    entry->address = resource->address;
}

/* In its native buffer. */
static inline uint64_t buffer_offset(const buffer_entry *entry) {
    const handle_entry *base = &entry->resource.base;
    return (base->flags & ENTRY_SLICE ? base->place & PLACE_OFFSET_MASK : 0) + entry->resource.traits.skew;
}

/* It starts as zeros, and is left as it is when the record is freed. Null if there is no host memory. */
FORCE_INLINE void *side_entry(const host_callbacks *callbacks, entry_ref ref, side_table table, size_t size) {
    void **entries = &ref.page->sides[table];
    if (UNLIKELY(!*entries)) {
        *entries = berth__host_allocate_zeroed(callbacks, PAGE_ENTRIES * size, _Alignof(uint64_t));
        ref.page->side_sizes[table] = (uint16_t)size;
    }
    return *entries ? (char *)*entries + ref.index % PAGE_ENTRIES * size : NULL;
}

/* Null if it has none. */
static inline entry_extras *extras_of(entry_ref ref) {
    return ref.entry->flags & ENTRY_HAS_EXTRAS ? &ref.page->extras[ref.index % PAGE_ENTRIES] : NULL;
}

static inline const char *entry_name(entry_ref ref) {
    const entry_extras *extras = extras_of(ref);
    return extras && extras->name ? extras->name : "";
}

#endif
