#include "memory/handle/handle.h"

#define FIRST_DIRECTORY_PAGES 32U
#define MAX_PAGES (1U << 21)

_Static_assert(sizeof(record) <= 32, "the host memory of a raw allocation is a headline figure");

static uint64_t directory_bytes(uint32_t capacity) {
    return sizeof(page_directory) + (uint64_t)capacity * sizeof(shared_pointer);
}

static uint64_t page_bytes(uint32_t stride) {
    return sizeof(record_page) + (uint64_t)PAGE_RECORDS * stride;
}

static berth_status grow_directory(record_table *table, const host *engine) {
    page_directory *older = load_pointer(&table->directory);
    uint32_t capacity = older ? older->capacity * 2 : FIRST_DIRECTORY_PAGES;
    if (capacity > MAX_PAGES)
        return FAIL(engine, BERTH_ERROR_LIMIT, "a manager holds at most %u allocations", MAX_PAGES * PAGE_RECORDS);
    page_directory *newer = berth_host_allocate_zeroed(engine, directory_bytes(capacity), CACHE_LINE);
    if (!newer)
        return BERTH_ERROR_OUT_OF_HOST_MEMORY;
    newer->older = older;
    newer->capacity = capacity;
    for (uint32_t page = 0; older && page < older->capacity; page++)
        newer->pages[page] = older->pages[page];
    store_pointer(&table->directory, newer);
    return BERTH_OK;
}

berth_status berth_records_init(record_table *table, const host *engine) {
    berth_lock_init(&table->growth, RANK_LEAF);
    table->first_generation = berth_salt(table) & ~1U;
    return grow_directory(table, engine);
}

void berth_records_finish(record_table *table, const host *engine) {
    page_directory *directory = load_pointer(&table->directory);
    for (uint32_t number = 0; number < table->page_count; number++) {
        record_page *page = load_pointer(&directory->pages[number]);
        for (int side = 0; side < SIDE_TABLE_COUNT; side++)
            berth_host_free(engine, page->sides[side], (uint64_t)PAGE_RECORDS * page->side_sizes[side]);
        berth_host_free(engine, page->extras, PAGE_RECORDS * sizeof *page->extras);
        berth_host_free(engine, page, page_bytes(page->stride));
    }
    while (directory) {
        page_directory *older = directory->older;
        berth_host_free(engine, directory, directory_bytes(directory->capacity));
        directory = older;
    }
    berth_lock_finish(&table->growth);
}

static berth_status enter_page(record_table *table, const host *engine, record_page *page) {
    page_directory *directory = load_pointer(&table->directory);
    if (table->page_count == directory->capacity) {
        RETURN_IF_FAILED(grow_directory(table, engine));
        directory = load_pointer(&table->directory);
    }
    page->first_index = table->page_count * PAGE_RECORDS;
    for (uint32_t slot = 0; slot < PAGE_RECORDS; slot++) {
        record *entry = page_record(page, slot).entry;
        store_u32(&entry->generation, table->first_generation);
        entry->token = slot + 1 < PAGE_RECORDS ? page->first_index + slot + 1 : NO_RECORD;
    }
    store_pointer(&directory->pages[table->page_count++], page);
    return BERTH_OK;
}

berth_status berth_records_add_page(record_table *table, const host *engine, struct lane *owner, object_type type,
                                    record_page **page) {
    static const uint32_t strides[OBJECT_TYPE_COUNT] = {sizeof(record), sizeof(buffer_record), sizeof(texture_record),
                                                        sizeof(buffer_record)};
    record_page *made = berth_host_allocate_zeroed(engine, page_bytes(strides[type]), _Alignof(record_page));
    if (!made)
        return BERTH_ERROR_OUT_OF_HOST_MEMORY;
    made->owner = owner;
    made->stride = strides[type];
    made->type = type;
    lock_acquire(&table->growth);
    berth_status status = enter_page(table, engine, made);
    lock_release(&table->growth);
    if (status == BERTH_OK)
        *page = made;
    else
        berth_host_free(engine, made, page_bytes(strides[type]));
    return status;
}
