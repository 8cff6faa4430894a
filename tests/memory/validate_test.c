/* berth_validate finds a corrupt block manager, handle table or pool. */
#include "memory/context/context.h"
#include "support/harness/test.h"

static berth_manager *gpu;
static berth_allocation allocation;

static void open_gpu(void) {
    gpu = open_sim(simple_device(BERTH_MIB(256), BERTH_TYPE_DEVICE_LOCAL));
    allocation = allocate(gpu, 1000, BERTH_KIND_BUFFER, (berth_memory_desc){0});
}

static void close_gpu(void) {
    OK(berth_allocation_destroy(gpu, allocation));
    close_manager(gpu);
}

static berth_status validate(void) {
    return berth_validate(gpu) ? BERTH_OK : BERTH_ERROR_INVALID_ARGUMENT;
}

/* Expects a fault with these words while `field` has the wrong value, and none once it is repaired. */
static void expect_fault(uint64_t *field, uint64_t wrong, const char *words) {
    uint64_t right = *field;
    *field = wrong;
    FAILS(validate(), BERTH_ERROR_INVALID_ARGUMENT, words);
    *field = right;
    OK(validate());
}

TEST(wrong_totals_in_the_block_manager_are_found) {
    open_gpu();
    expect_fault(&gpu->blocks.idle_bytes, 1, "the idle bytes");
    expect_fault(&gpu->blocks.heaps[0].reserved, 1, "a heap's account");
    expect_fault(&gpu->blocks.heaps[0].evicted, 1, "a heap's account");
    close_gpu();
}

TEST(a_wrong_total_in_a_pool_is_found) {
    open_gpu();
    expect_fault(&first_shard_of(gpu)->reserved, 1, "a pool's totals");
    close_gpu();
}

TEST(a_broken_list_of_free_handles_is_found) {
    open_gpu();
    uint32_t first = first_shard_of(gpu)->free_entries[OBJECT_MEMORY];
    handle_entry *entry = entry_at(&gpu->handles, first).entry;
    uint32_t next = entry->token;
    entry->token = first;
    FAILS(validate(), BERTH_ERROR_INVALID_ARGUMENT, "has no end");
    entry->token = (uint32_t)allocation.id;
    FAILS(validate(), BERTH_ERROR_INVALID_ARGUMENT, "an entry that is live");
    entry->token = next;
    close_gpu();
}

TEST(validation_skips_what_is_locked) {
    open_gpu();
    lock *const locks[] = {&gpu->owned_lock, &first_shard_of(gpu)->mutex, &gpu->blocks.mutex, &gpu->handles.growth};
    for (size_t index = 0; index < COUNT_OF(locks); index++) {
        lock_acquire(locks[index]);
        CALL_ENGINE(OK(validate()));
        lock_release(locks[index]);
    }
    close_gpu();
}

int main(void) {
    const struct CMUnitTest tests[] = {
        CASE(wrong_totals_in_the_block_manager_are_found),
        CASE(a_wrong_total_in_a_pool_is_found),
        CASE(a_broken_list_of_free_handles_is_found),
        CASE(validation_skips_what_is_locked),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
