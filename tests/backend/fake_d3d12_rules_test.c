/* Proves by direct calls that each rule of the Direct3D 12 fake reports wrong use and accepts correct use. */
#include "support/fake_d3d12/fake_d3d12.h"

#include "device/d3d12_context.h"
#include "support/harness/test.h"

#define DIRECT BERTH_QUEUE_GRAPHICS
#define COMPUTE BERTH_QUEUE_COMPUTE
#define COPY BERTH_QUEUE_COPY
#define STATE(name) D3D12_RESOURCE_STATE_##name
#define SYNC(name) D3D12_BARRIER_SYNC_##name
#define ACCESS(name) D3D12_BARRIER_ACCESS_##name
#define LAYOUT(name) D3D12_BARRIER_LAYOUT_##name
#define ALLOW(name) D3D12_RESOURCE_FLAG_ALLOW_##name
#define HEAP_OF(name) D3D12_DESCRIPTOR_HEAP_TYPE_##name
#define ALL D3D12_RESOURCE_BARRIER_ALL_SUBRESOURCES
#define RGBA DXGI_FORMAT_R8G8B8A8_UNORM
#define BUFFER_SIZE BERTH_MIB(1)

/* For a test that runs in its right form, and then in its wrong one. */
#define IF_WRONG(words) (wrong ? (words) : NULL)

typedef ID3D12GraphicsCommandList7 command_list;

static const D3D12_COMMAND_LIST_TYPE types[] = {D3D12_COMMAND_LIST_TYPE_DIRECT, D3D12_COMMAND_LIST_TYPE_COMPUTE,
                                                D3D12_COMMAND_LIST_TYPE_COPY};

static struct {
    berth_d3d12_desc desc;
    ID3D12Fence *fences[BERTH_QUEUE_COUNT];
    UINT64 values[BERTH_QUEUE_COUNT];
    ID3D12CommandAllocator *allocator; /* of the newest list */
    void *owned[128];
    size_t owned_count;
} gpu;

#define DEVICE(method, ...) COM_CALL(gpu.desc.device, method, __VA_ARGS__)
#define MAKE(method, ...) own(DEVICE(method, __VA_ARGS__, &gpu.owned[gpu.owned_count]))

static void *own(HRESULT result) {
    require(result == S_OK && gpu.owned_count + 1 < COUNT_OF(gpu.owned));
    return gpu.owned[gpu.owned_count++];
}

static void release(void *object) {
    for (size_t index = 0; index < gpu.owned_count; index++)
        if (gpu.owned[index] == object)
            gpu.owned[index] = NULL;
    com_release(object);
}

static void open_gpu(const char *profile) {
    memset(&gpu, 0, sizeof gpu);
    gpu.desc = fake_d3d12_open(fake_traits_named(profile));
    for (int queue = 0; queue < BERTH_QUEUE_COUNT; queue++)
        gpu.fences[queue] = MAKE(CreateFence, 0, 0, ID_FENCE);
}

static void host_waits(berth_queue queue) {
    for (UINT64 reads = 0; COM_CALL0(gpu.fences[queue], GetCompletedValue) < gpu.values[queue]; reads++)
        require(reads <= gpu.values[queue]);
}

/* What was submitted breaks this rule first, or with null none. */
static void expect(const char *words) {
    for (berth_queue queue = 0; queue < BERTH_QUEUE_COUNT; queue++)
        host_waits(queue);
    if (words ? !fake.violations || !strstr(fake.first_violation, words) : fake.violations)
        fail_msg("expected \"%s\", saw \"%s\"", words ? words : "", fake.violations ? fake.first_violation : "");
    fake.violations = 0;
}

static void close_gpu(const char *words) {
    expect(words);
    while (gpu.owned_count)
        com_release(gpu.owned[--gpu.owned_count]);
    assert_int_equal(d3d12_context_close(&gpu.desc), 0);
    fake.warnings = 0; /* These tests use barriers from COMMON, which are legal. */
    fake_d3d12_expect_clean();
}

static command_list *begin(berth_queue queue) {
    gpu.allocator = MAKE(CreateCommandAllocator, types[queue], ID_ALLOCATOR);
    return MAKE(CreateCommandList, 0, types[queue], gpu.allocator, NULL, ID_COMMAND_LIST);
}

static void submit_all(berth_queue queue, UINT count, command_list **lists) {
    for (UINT index = 0; index < count; index++)
        assert_int_equal(COM_CALL0(lists[index], Close), S_OK);
    COM_CALL(gpu.desc.queues[queue], ExecuteCommandLists, count, (ID3D12CommandList **)lists);
    COM_CALL(gpu.desc.queues[queue], Signal, gpu.fences[queue], ++gpu.values[queue]);
}

static void submit(command_list *list) {
    D3D12_COMMAND_LIST_TYPE type = COM_CALL0(list, GetType);
    submit_all(type == types[DIRECT] ? DIRECT : type == types[COMPUTE] ? COMPUTE : COPY, 1, &list);
}

static void queue_waits(berth_queue queue, berth_queue other, UINT64 value) {
    COM_CALL(gpu.desc.queues[queue], Wait, gpu.fences[other], value);
}

static void *committed(D3D12_HEAP_TYPE heap, D3D12_RESOURCE_DESC desc, D3D12_RESOURCE_STATES state) {
    return MAKE(CreateCommittedResource, &(D3D12_HEAP_PROPERTIES){heap}, 0, &desc, state, NULL, ID_RESOURCE);
}

static D3D12_RESOURCE_DESC buffer_desc(D3D12_RESOURCE_FLAGS flags) {
    return (D3D12_RESOURCE_DESC){D3D12_RESOURCE_DIMENSION_BUFFER, 0,    BUFFER_SIZE, 1, 1, 1, 0, {1},
                                 D3D12_TEXTURE_LAYOUT_ROW_MAJOR,  flags};
}

/* Two mips of two layers. */
static D3D12_RESOURCE_DESC texture_desc(DXGI_FORMAT format, D3D12_RESOURCE_FLAGS flags) {
    return (D3D12_RESOURCE_DESC){D3D12_RESOURCE_DIMENSION_TEXTURE2D, 0, 16, 16, 2, 2, format, {1}, 0, flags};
}

static void *new_buffer(void) {
    return committed(D3D12_HEAP_TYPE_DEFAULT, buffer_desc(ALLOW(UNORDERED_ACCESS)), 0);
}

static void *new_upload(void) {
    void *made = committed(D3D12_HEAP_TYPE_UPLOAD, buffer_desc(0), STATE(GENERIC_READ));
    for (uint32_t index = 0; index < 8192; index++)
        fake_texels(made, 0)[index] = (uint8_t)(1 + index % 251);
    return made;
}

static void *new_texture(DXGI_FORMAT format, D3D12_RESOURCE_FLAGS flags) {
    return committed(D3D12_HEAP_TYPE_DEFAULT, texture_desc(format, flags), 0);
}

static void *new_heap(void) {
    return MAKE(CreateHeap, &((D3D12_HEAP_DESC){BUFFER_SIZE, {D3D12_HEAP_TYPE_DEFAULT}, 65536}), ID_HEAP);
}

static void *placed(void *heap, D3D12_RESOURCE_DESC desc, D3D12_RESOURCE_STATES state) {
    return MAKE(CreatePlacedResource, heap, 0, &desc, state, NULL, ID_RESOURCE);
}

static void use(command_list *list, void *resource, D3D12_RESOURCE_STATES state) {
    fake_record_access(list, (fake_access){resource, state});
}

static void submit_access(berth_queue queue, fake_access access) {
    command_list *list = begin(queue);
    fake_record_access(list, access);
    submit(list);
}

static void half_transition(command_list *list, void *resource, UINT before, UINT after,
                            D3D12_RESOURCE_BARRIER_FLAGS half) {
    COM_CALL(list, ResourceBarrier, 1,
             &(D3D12_RESOURCE_BARRIER){.Flags = half, .Transition = {resource, ALL, before, after}});
}

static void transition(command_list *list, void *resource, UINT before, UINT after) {
    half_transition(list, resource, before, after, 0);
}

static void alias(command_list *list, void *before, void *after) {
    COM_CALL(list, ResourceBarrier, 1,
             &(D3D12_RESOURCE_BARRIER){D3D12_RESOURCE_BARRIER_TYPE_ALIASING, .Aliasing = {before, after}});
}

#define PART(texture, subresource) (&(D3D12_TEXTURE_COPY_LOCATION){texture, .SubresourceIndex = (subresource)})
#define FOOTPRINT(buffer, offset, ...)                                                \
    (&(D3D12_TEXTURE_COPY_LOCATION){buffer, D3D12_TEXTURE_COPY_TYPE_PLACED_FOOTPRINT, \
                                    .PlacedFootprint = {offset, {__VA_ARGS__}}})

/* Queues. */

TEST(a_fence_read_runs_one_batch_and_what_it_waits_for) {
    open_gpu("tier2");
    void *upload = new_upload();
    void *buffer = new_buffer();
    for (UINT64 offset = 0; offset < 3; offset++) {
        command_list *list = begin(COPY);
        COM_CALL(list, CopyBufferRegion, buffer, offset, upload, offset, 1);
        submit(list);
    }
    assert_int_equal(COM_CALL0(gpu.fences[COPY], GetCompletedValue), 0);
    assert_memory_equal(fake_texels(buffer, 0), "\1\0\0", 3);
    queue_waits(DIRECT, COPY, 2);
    submit(begin(DIRECT));
    assert_int_equal(COM_CALL0(gpu.fences[DIRECT], GetCompletedValue), 0);
    assert_memory_equal(fake_texels(buffer, 0), "\1\2\0", 3);
    close_gpu(NULL);
}

TEST(a_missing_wait_gives_wrong_bytes_and_a_violation) {
    for (int wrong = 0; wrong < 2; wrong++) {
        open_gpu("tier2");
        void *middle = new_buffer();
        void *last = new_buffer();
        command_list *writer = begin(COPY);
        command_list *reader = begin(DIRECT);
        COM_CALL(writer, CopyBufferRegion, middle, 0, new_upload(), 0, 16);
        COM_CALL(reader, CopyBufferRegion, last, 0, middle, 0, 16);
        /* The wait may be queued before its signal. */
        if (!wrong)
            queue_waits(DIRECT, COPY, 1);
        submit(reader);
        submit(writer);
        host_waits(DIRECT);
        assert_int_equal(fake_texels(last, 0)[0], !wrong);
        close_gpu(IF_WRONG("no wait orders"));
    }
}

TEST(work_that_has_run_is_ordered_only_once_the_host_has_seen_it) {
    for (int wrong = 0; wrong < 2; wrong++) {
        open_gpu("tier2");
        void *buffer = new_buffer();
        submit_access(COPY, (fake_access){buffer, STATE(COPY_DEST)});
        for (int reads = wrong; reads < 2; reads++)
            COM_CALL0(gpu.fences[COPY], GetCompletedValue);
        submit_access(DIRECT, (fake_access){buffer, STATE(INDEX_BUFFER)});
        close_gpu(IF_WRONG("with a write on another queue"));
    }
}

TEST(waits_chain_and_cover_no_later_work) {
    for (int wrong = 0; wrong < 2; wrong++) {
        open_gpu("tier2");
        void *buffer = new_buffer();
        submit(begin(COPY));
        submit_access(COPY, (fake_access){buffer, STATE(COPY_DEST)});
        queue_waits(COMPUTE, COPY, wrong ? 1 : 2);
        submit(begin(COMPUTE));
        queue_waits(DIRECT, COMPUTE, 1);
        submit_access(DIRECT, (fake_access){buffer, STATE(INDEX_BUFFER)});
        host_waits(COPY);
        close_gpu(IF_WRONG("no wait orders"));
    }
}

TEST(queues_share_a_buffer_by_bytes_but_with_one_writer) {
    open_gpu("tier2");
    void *buffer = new_buffer();
    static const struct {
        D3D12_RESOURCE_STATES state;
        uint64_t offset;
        const char *words;
    } cases[] = {
        {STATE(COPY_SOURCE), 100}, {STATE(COPY_SOURCE), 99, "no wait orders"}, {STATE(COPY_DEST), 100, "two writes"}};
    for (size_t index = 0; index < COUNT_OF(cases); index++) {
        submit_access(COPY, (fake_access){buffer, STATE(COPY_DEST), .size = 100});
        submit_access(DIRECT, (fake_access){buffer, cases[index].state, .offset = cases[index].offset});
        expect(cases[index].words);
    }
    close_gpu(NULL);
}

TEST(a_transition_of_a_texture_is_a_write_to_other_queues) {
    for (int wrong = 0; wrong < 2; wrong++) {
        open_gpu("tier2");
        void *texture = new_texture(RGBA, 0);
        submit_access(COPY, (fake_access){texture, STATE(COPY_DEST), .range = {.first_mip = 1}});
        submit_access(COMPUTE, (fake_access){texture, STATE(COPY_SOURCE), .range = {.mips = 1}});
        queue_waits(DIRECT, COPY, 1);
        if (!wrong)
            queue_waits(DIRECT, COMPUTE, 1);
        command_list *list = begin(DIRECT);
        transition(list, texture, STATE(COMMON), STATE(PIXEL_SHADER_RESOURCE));
        submit(list);
        close_gpu(IF_WRONG("no wait orders"));
    }
}

TEST(types_match_and_only_a_list_may_be_reset_in_flight) {
    open_gpu("tier2");
    command_list *list = begin(COPY);
    submit_all(DIRECT, 1, &list);
    expect("queue of another type");
    DEVICE(CreateCommandList, 0, types[DIRECT], gpu.allocator, NULL, ID_COMMAND_LIST, &(void *){0});
    expect("allocator of another type");
    void *buffer = new_buffer();
    list = begin(COPY);
    COM_CALL(list, CopyBufferRegion, buffer, 0, new_upload(), 0, 1);
    submit(list);
    COM_CALL(list, Reset, gpu.allocator, NULL);
    submit(list);
    expect(NULL);
    assert_int_equal(fake_texels(buffer, 0)[0], 1);
    submit(begin(COPY));
    COM_CALL0(gpu.allocator, Reset);
    expect("reset while its work is in flight");
    COM_CALL0(gpu.allocator, Reset);
    close_gpu(NULL);
}

TEST(nothing_is_released_in_flight) {
    static const char *const words[] = {"a resource is released", "a heap is released", "an allocator is released"};
    for (size_t which = 0; which < COUNT_OF(words); which++) {
        for (int wrong = 0; wrong < 2; wrong++) {
            open_gpu("tier2");
            void *heap = new_heap();
            void *buffer = placed(heap, buffer_desc(0), 0);
            submit_access(COPY, (fake_access){buffer, STATE(COPY_DEST)});
            if (!wrong)
                host_waits(COPY);
            release((void *[]){buffer, heap, gpu.allocator}[which]);
            close_gpu(IF_WRONG(words[which]));
        }
    }
}

TEST(long_lists_and_many_frames_stay_ordered) {
    open_gpu("rebar");
    void *upload = new_upload();
    void *buffer = new_buffer();
    command_list *lists[] = {begin(COPY), begin(DIRECT)};
    for (uint64_t index = 0; index < 10000; index++)
        COM_CALL(lists[0], CopyBufferRegion, buffer, scramble(index) % 20000 * 32, upload, index * 32, 16);
    ID3D12CommandAllocator *copy_allocator = MAKE(CreateCommandAllocator, types[COPY], ID_ALLOCATOR);
    for (UINT64 frame = 0; frame < 10000; frame++) {
        COM_CALL(lists[0], CopyBufferRegion, buffer, frame * 32, upload, 0, 16);
        queue_waits(COPY, DIRECT, frame);
        submit(lists[0]);
        fake_record_access(lists[1], (fake_access){buffer, STATE(INDEX_BUFFER), .offset = frame * 32, .size = 16});
        queue_waits(DIRECT, COPY, frame + 1);
        submit(lists[1]);
        COM_CALL(lists[0], Reset, copy_allocator, NULL);
        COM_CALL(lists[1], Reset, gpu.allocator, NULL);
    }
    assert_true(fake.copies == 20000 && fake.executions[COPY] == 10000);
    close_gpu(NULL);
}

/* Copies. */

TEST(a_box_goes_through_two_volumes_and_back) {
    open_gpu("tier2");
    D3D12_RESOURCE_DESC desc = {D3D12_RESOURCE_DIMENSION_TEXTURE3D, 0, 16, 16, 8, 2, RGBA, {1}};
    void *first = committed(D3D12_HEAP_TYPE_DEFAULT, desc, 0);
    void *second = committed(D3D12_HEAP_TYPE_DEFAULT, desc, 0);
    void *upload = new_upload();
    void *back = committed(D3D12_HEAP_TYPE_READBACK, buffer_desc(0), STATE(COPY_DEST));
    command_list *list = begin(COPY);
    COM_CALL(list, CopyTextureRegion, PART(first, 0), 5, 6, 3, FOOTPRINT(upload, 512, RGBA, 4, 4, 3, 256),
             &(D3D12_BOX){1, 2, 1, 4, 4, 3});
    submit(list);
    list = begin(COPY);
    COM_CALL(list, CopyTextureRegion, PART(second, 1), 1, 1, 1, PART(first, 0), &(D3D12_BOX){5, 6, 3, 8, 8, 5});
    submit(list);
    list = begin(COPY);
    COM_CALL(list, CopyTextureRegion, FOOTPRINT(back, 0, RGBA, 3, 2, 2, 512), 0, 0, 0, PART(second, 1),
             &(D3D12_BOX){1, 1, 1, 4, 3, 3});
    submit(list);
    expect(NULL);
    for (size_t row = 0; row < 4; row++)
        assert_memory_equal(fake_texels(back, 0) + row * 512,
                            fake_texels(upload, 0) + 512 + ((1 + row / 2) * 4 + 2 + row % 2) * 256 + 4, 12);
    close_gpu(NULL);
}

TEST(texture_copies_keep_to_blocks_pitches_and_bounds) {
    static const DXGI_FORMAT bc1 = DXGI_FORMAT_BC1_UNORM;
    const struct {
        DXGI_FORMAT texture;
        UINT subresource, x;
        D3D12_PLACED_SUBRESOURCE_FOOTPRINT from;
        const char *words;
    } cases[] = {
        {bc1, 1, 4, {512, {bc1, 4, 8, 1, 256}}},
        {bc1, 1, 2, {512, {bc1, 4, 8, 1, 256}}, "splits a block"},
        {bc1, 1, 8, {512, {bc1, 4, 8, 1, 256}}, "leaves its texture"},
        {bc1, 1, 4, {256, {bc1, 4, 8, 1, 256}}, "misaligned"},
        {bc1, 1, 4, {512, {bc1, 4, 8, 1, 128}}, "misaligned"},
        {bc1, 1, 4, {512, {RGBA, 4, 8, 1, 256}}, "families"},
        {RGBA, 0, 0, {BUFFER_SIZE - 512, {RGBA, 4, 3, 1, 256}}, "leaves its buffer"},
        {DXGI_FORMAT_D24_UNORM_S8_UINT, 4, 0, {0, {DXGI_FORMAT_R8_TYPELESS, 16, 16, 1, 256}}},
        {DXGI_FORMAT_D24_UNORM_S8_UINT, 4, 0, {0, {DXGI_FORMAT_R8_TYPELESS, 16, 8, 1, 256}}, "copied whole"},
    };
    open_gpu("tier2");
    D3D12_TEXTURE_COPY_LOCATION from = {new_upload(), D3D12_TEXTURE_COPY_TYPE_PLACED_FOOTPRINT};
    for (size_t index = 0; index < COUNT_OF(cases); index++) {
        command_list *list = begin(DIRECT);
        from.PlacedFootprint = cases[index].from;
        void *texture = new_texture(cases[index].texture, 0);
        COM_CALL(list, CopyTextureRegion, PART(texture, cases[index].subresource), cases[index].x, 0, 0, &from, NULL);
        submit(list);
        expect(cases[index].words);
    }
    close_gpu(NULL);
}

TEST(a_placed_target_is_initialised_first_and_after_aliasing) {
    open_gpu("tier2");
    void *heap = new_heap();
    void *target = placed(heap, texture_desc(RGBA, ALLOW(RENDER_TARGET)), STATE(RENDER_TARGET));
    fake_access draw = {target, STATE(RENDER_TARGET)};
    for (int cause = 0; cause < 3; cause++) {
        command_list *list = begin(DIRECT);
        if (cause == 1)
            alias(list, NULL, target);
        if (cause == 2)
            use(list, placed(heap, buffer_desc(0), 0), STATE(COPY_DEST));
        submit(list);
        submit_access(DIRECT, draw);
        expect("before a clear");
        list = begin(DIRECT);
        COM_CALL(list, DiscardResource, target, NULL);
        submit(list);
        submit_access(DIRECT, draw);
        expect(NULL);
    }
    assert_int_equal(fake_texels(target, 3)[0], FAKE_DISCARDED_BYTE);
    command_list *list = begin(DIRECT);
    transition(list, target, STATE(RENDER_TARGET), STATE(COPY_DEST));
    COM_CALL(list, DiscardResource, target, NULL);
    submit(list);
    close_gpu("no state for its use");
}

/* Legacy barriers. */

TEST(transitions_are_true_and_legal) {
    static const struct {
        berth_queue queue;
        UINT before, after;
        const char *words;
    } cases[] = {
        {DIRECT, 0, STATE(COPY_SOURCE) | STATE(PIXEL_SHADER_RESOURCE)},
        {DIRECT, STATE(COPY_DEST), STATE(COPY_SOURCE), "not the true one"},
        {DIRECT, 0, 0, "same state"},
        {DIRECT, 0, STATE(COPY_SOURCE) | STATE(COPY_DEST), "one write bit"},
        {DIRECT, 0, STATE(RENDER_TARGET), "flags"},
        {COMPUTE, 0, STATE(NON_PIXEL_SHADER_RESOURCE)},
        {COMPUTE, 0, STATE(PIXEL_SHADER_RESOURCE), "type of queue"},
        {COPY, 0, STATE(NON_PIXEL_SHADER_RESOURCE), "type of queue"},
    };
    open_gpu("tier2");
    for (size_t index = 0; index < COUNT_OF(cases); index++) {
        command_list *list = begin(cases[index].queue);
        transition(list, new_texture(RGBA, 0), cases[index].before, cases[index].after);
        submit(list);
        expect(cases[index].words);
    }
    assert_true(fake.barrier_calls == COUNT_OF(cases) && fake.barriers == COUNT_OF(cases));
    transition(begin(DIRECT), new_upload(), STATE(GENERIC_READ), STATE(COPY_SOURCE));
    close_gpu("never transitioned");
}

TEST(promotion_and_decay_follow_the_call) {
    open_gpu("tier2");
    fake_resource *buffer = new_buffer();
    fake_resource *read = new_texture(RGBA, ALLOW(UNORDERED_ACCESS));
    fake_resource *written = new_texture(RGBA, 0);
    command_list *lists[] = {begin(DIRECT), begin(DIRECT)};
    use(lists[0], buffer, STATE(COPY_DEST));
    use(lists[0], buffer, STATE(COPY_DEST));
    use(lists[0], read, STATE(COPY_SOURCE));
    use(lists[0], written, STATE(COPY_DEST));
    use(lists[1], read, STATE(PIXEL_SHADER_RESOURCE));
    transition(lists[1], buffer, STATE(COPY_DEST), STATE(INDEX_BUFFER));
    submit_all(DIRECT, 2, lists);
    expect(NULL);
    assert_true(!buffer->subresources->state && !read->subresources->state &&
                written->subresources->state == STATE(COPY_DEST));
    submit_access(DIRECT, (fake_access){read, STATE(UNORDERED_ACCESS)});
    expect("no state for its use");
    submit_access(COPY, (fake_access){written, STATE(COPY_DEST)});
    expect("enters the copy queue");
    command_list *list = begin(COPY);
    use(list, buffer, STATE(COPY_DEST));
    use(list, buffer, STATE(COPY_SOURCE));
    submit(list);
    close_gpu("no state for its use");
}

TEST(unordered_accesses_in_one_call_need_a_uav_barrier) {
    for (int form = 0; form < 6; form++) {
        open_gpu(form < 3 ? "tier2" : "rebar");
        void *buffer = new_buffer();
        void *named[] = {buffer, NULL, new_buffer()};
        command_list *list = begin(COMPUTE);
        use(list, buffer, STATE(UNORDERED_ACCESS));
        COM_CALL(list, ResourceBarrier, 1,
                 &(D3D12_RESOURCE_BARRIER){D3D12_RESOURCE_BARRIER_TYPE_UAV, .UAV = {named[form % 3]}});
        use(list, buffer, STATE(UNORDERED_ACCESS));
        submit(list);
        submit_access(COMPUTE, (fake_access){buffer, STATE(UNORDERED_ACCESS)});
        close_gpu(form % 3 == 2 ? "no UAV barrier" : NULL);
    }
}

TEST(aliases_in_one_call_need_an_aliasing_barrier) {
    for (int form = 0; form < 10; form++) {
        open_gpu(form < 5 ? "tier2" : "rebar");
        void *heap = new_heap();
        void *first = placed(heap, buffer_desc(0), 0);
        void *second = placed(heap, texture_desc(RGBA, 0), 0);
        command_list *list = begin(DIRECT);
        use(list, first, STATE(COPY_DEST));
        if (form % 5 < 4)
            alias(list, form % 5 & 1 ? first : NULL, form % 5 & 2 ? second : NULL);
        use(list, second, STATE(COPY_DEST));
        submit(list);
        close_gpu(form % 5 == 4 ? "no aliasing barrier" : NULL);
    }
}

TEST(the_halves_of_a_split_barrier_match_with_no_use_between) {
    static const char *const words[] = {NULL, "between the halves", "matches no start"};
    for (size_t form = 0; form < COUNT_OF(words); form++) {
        open_gpu("tier2");
        void *texture = new_texture(RGBA, 0);
        command_list *list = begin(DIRECT);
        half_transition(list, texture, 0, STATE(COPY_SOURCE), D3D12_RESOURCE_BARRIER_FLAG_BEGIN_ONLY);
        if (form == 1)
            use(list, texture, STATE(COPY_SOURCE));
        submit(list);
        list = begin(DIRECT);
        half_transition(list, texture, 0, form == 2 ? STATE(COPY_DEST) : STATE(COPY_SOURCE),
                        D3D12_RESOURCE_BARRIER_FLAG_END_ONLY);
        use(list, texture, STATE(COPY_SOURCE));
        submit(list);
        close_gpu(words[form]);
    }
}

/* Enhanced barriers. */

#define SCOPES(sync_before, access_before, sync_after, access_after)                                         \
    D3D12_BARRIER_SYNC_##sync_before, D3D12_BARRIER_SYNC_##sync_after, D3D12_BARRIER_ACCESS_##access_before, \
        D3D12_BARRIER_ACCESS_##access_after
#define LAYOUTS(before, after) LAYOUT(before), LAYOUT(after)
#define TEXTURE_BARRIER(list, texture, ...) texture_barrier(list, texture, (D3D12_TEXTURE_BARRIER){__VA_ARGS__})

static void texture_barrier(command_list *list, void *texture, D3D12_TEXTURE_BARRIER barrier) {
    barrier.pResource = texture;
    barrier.Subresources.IndexOrFirstMipLevel = ALL;
    COM_CALL(list, Barrier, 1, &(D3D12_BARRIER_GROUP){D3D12_BARRIER_TYPE_TEXTURE, 1, .pTextureBarriers = &barrier});
}

TEST(only_the_rebar_profile_offers_enhanced_barriers) {
    for (int wrong = 0; wrong < 2; wrong++) {
        open_gpu(wrong ? "tier2" : "rebar");
        D3D12_FEATURE_DATA_D3D12_OPTIONS12 options;
        DEVICE(CheckFeatureSupport, D3D12_FEATURE_D3D12_OPTIONS12, &options, sizeof options);
        assert_int_equal(options.EnhancedBarriersSupported, !wrong);
        command_list *list = begin(DIRECT);
        void *newer;
        assert_int_equal(COM_CALL(list, QueryInterface, FAKE_ID_LIST_7, &newer), wrong ? E_NOINTERFACE : S_OK);
        com_release(newer);
        TEXTURE_BARRIER(list, new_texture(RGBA, 0), SCOPES(NONE, NO_ACCESS, NONE, NO_ACCESS),
                        LAYOUTS(COMMON, COPY_DEST));
        close_gpu(IF_WRONG("not supported"));
    }
}

/* Each comes between a copy to a texture in COMMON and a read by a compute shader. */
TEST(an_enhanced_barrier_is_true_and_covers_both_sides) {
    static const struct {
        berth_queue queue;
        D3D12_TEXTURE_BARRIER barrier;
        const char *words;
    } cases[] = {
        {DIRECT, {SCOPES(COPY, COPY_DEST, ALL_SHADING, SHADER_RESOURCE), LAYOUTS(COMMON, SHADER_RESOURCE)}},
        {COMPUTE, {SCOPES(ALL, COMMON, NON_PIXEL_SHADING, COMMON), LAYOUTS(COMMON, COMMON)}},
        {DIRECT, {SCOPES(COPY, COPY_DEST, COMPUTE_SHADING, SHADER_RESOURCE), LAYOUTS(UNDEFINED, UNDEFINED)}},
        {DIRECT, {SCOPES(COPY, COPY_DEST, ALL, SHADER_RESOURCE), LAYOUTS(COPY_DEST, COMMON)}, "not the true one"},
        {DIRECT, {SCOPES(COPY, COPY_SOURCE, ALL, SHADER_RESOURCE), LAYOUTS(COMMON, COMMON)}, "before scope"},
        {DIRECT, {SCOPES(DRAW, COMMON, ALL, SHADER_RESOURCE), LAYOUTS(COMMON, SHADER_RESOURCE)}, "before scope"},
        {DIRECT, {SCOPES(COPY, COPY_DEST, PIXEL_SHADING, SHADER_RESOURCE), LAYOUTS(COMMON, COMMON)}, "after scope"},
        {DIRECT, {SCOPES(COPY, COPY_DEST, ALL, COPY_SOURCE), LAYOUTS(COMMON, COMMON)}, "AccessAfter"},
        {DIRECT, {SCOPES(COPY, COPY_DEST, COPY, SHADER_RESOURCE), LAYOUTS(COMMON, COMMON)}, "no sync scope"},
        {DIRECT, {SCOPES(COPY, COPY_DEST, ALL, SHADER_RESOURCE), LAYOUTS(COMMON, COPY_DEST)}, "does not allow"},
        {DIRECT, {SCOPES(COPY, COPY_DEST, ALL, COMMON), LAYOUTS(UNDEFINED, COMMON)}, "pairs with NO_ACCESS"},
        {DIRECT, {SCOPES(NONE, COPY_DEST, ALL, COMMON), LAYOUTS(COMMON, COMMON)}, "pairs with NO_ACCESS"},
        {DIRECT, {SCOPES(NONE, NO_ACCESS, ALL, COMMON), LAYOUTS(COMMON, COMMON)}, "SyncBefore is NONE"},
        {DIRECT, {SCOPES(COPY, COPY_DEST, NONE, NO_ACCESS), LAYOUTS(COMMON, COMMON)}, "to NO_ACCESS"},
        {DIRECT, {SCOPES(ALL, COMMON, ALL, COMMON), LAYOUTS(COMMON, COMMON), .Flags = 1}, "DISCARD"},
        {DIRECT, {SCOPES(COPY, COPY_DEST, SPLIT, COMMON), LAYOUTS(COMMON, COMMON)}, "between the halves"},
        {COMPUTE, {SCOPES(ALL, COMMON, DRAW, COMMON), LAYOUTS(COMMON, COMMON)}, "type of queue"},
        {COMPUTE, {SCOPES(ALL, COMMON, ALL, COMMON), LAYOUTS(COMMON, DIRECT_QUEUE_COMMON)}, "type of queue"},
        {COPY, {SCOPES(ALL, NO_ACCESS, ALL, COMMON), LAYOUTS(UNDEFINED, COMMON)}, "changes no layouts"},
    };
    open_gpu("rebar");
    for (size_t index = 0; index < COUNT_OF(cases); index++) {
        void *texture = new_texture(RGBA, 0);
        command_list *list = begin(cases[index].queue);
        use(list, texture, STATE(COPY_DEST));
        texture_barrier(list, texture, cases[index].barrier);
        fake_record_access(list, (fake_access){texture, STATE(NON_PIXEL_SHADER_RESOURCE), SYNC(COMPUTE_SHADING)});
        submit(list);
        expect(cases[index].words);
    }
    close_gpu(NULL);
}

TEST(a_buffer_needs_a_barrier_where_its_bytes_meet) {
    for (int form = 0; form < 8; form++) {
        bool writes_first = form < 4;
        open_gpu("rebar");
        fake_access write = {new_buffer(), STATE(COPY_DEST), .size = 100};
        fake_access read = {write.resource, STATE(COPY_SOURCE), .offset = form % 4 ? 99 : 100};
        D3D12_GLOBAL_BARRIER global = {SCOPES(COPY, COMMON, COPY, COMMON)};
        D3D12_BUFFER_BARRIER named = {SCOPES(COPY, COMMON, COPY, COMMON), write.resource, 0, UINT64_MAX};
        command_list *list = begin(COPY);
        fake_record_access(list, writes_first ? write : read);
        if (form % 4 == 1)
            COM_CALL(list, Barrier, 1,
                     &(D3D12_BARRIER_GROUP){D3D12_BARRIER_TYPE_GLOBAL, 1, .pGlobalBarriers = &global});
        if (form % 4 == 2)
            COM_CALL(list, Barrier, 1, &(D3D12_BARRIER_GROUP){D3D12_BARRIER_TYPE_BUFFER, 1, .pBufferBarriers = &named});
        fake_record_access(list, writes_first ? read : write);
        submit(list);
        close_gpu(form % 4 == 3 ? "no barrier" : NULL);
    }
}

TEST(enhanced_barriers_chain_and_split) {
    for (int wrong = 0; wrong < 2; wrong++) {
        open_gpu("rebar");
        void *texture = new_texture(RGBA, 0);
        command_list *list = begin(DIRECT);
        use(list, texture, STATE(COPY_DEST));
        TEXTURE_BARRIER(list, texture, SCOPES(COPY, COPY_DEST, SPLIT, SHADER_RESOURCE),
                        LAYOUTS(COMMON, SHADER_RESOURCE));
        TEXTURE_BARRIER(list, texture, SCOPES(SPLIT, COPY_DEST, ALL_SHADING, SHADER_RESOURCE),
                        LAYOUTS(COMMON, SHADER_RESOURCE));
        fake_record_access(list,
                           (fake_access){texture, STATE(PIXEL_SHADER_RESOURCE), .layout = LAYOUT(SHADER_RESOURCE)});
        TEXTURE_BARRIER(list, texture, wrong ? SYNC(PIXEL_SHADING) : SYNC(ALL_SHADING), SYNC(COPY),
                        ACCESS(SHADER_RESOURCE), ACCESS(COPY_DEST), LAYOUTS(SHADER_RESOURCE, COPY_DEST));
        use(list, texture, STATE(COPY_DEST));
        submit(list);
        close_gpu(IF_WRONG("last barrier's SyncAfter"));
    }
}

TEST(the_two_sorts_of_barrier_meet_only_in_common) {
    static const char *const words[] = {NULL, "an enhanced barrier follows legacy",
                                        "a legacy barrier follows enhanced"};
    for (size_t form = 0; form < COUNT_OF(words); form++) {
        open_gpu("rebar");
        void *texture = new_texture(RGBA, 0);
        command_list *list = begin(DIRECT);
        transition(list, texture, 0, STATE(COPY_DEST));
        if (form != 1)
            transition(list, texture, STATE(COPY_DEST), 0);
        TEXTURE_BARRIER(list, texture, SCOPES(ALL, COMMON, ALL, COMMON), LAYOUTS(COMMON, COPY_DEST));
        if (form != 2)
            TEXTURE_BARRIER(list, texture, SCOPES(ALL, COMMON, ALL, COMMON), LAYOUTS(COPY_DEST, COMMON));
        transition(list, texture, 0, STATE(COPY_SOURCE));
        submit(list);
        close_gpu(words[form]);
    }
}

TEST(an_enhanced_alias_waits_for_the_last_and_discards) {
    static const char *const words[] = {NULL, "no aliasing barrier", "before a clear"};
    for (size_t form = 0; form < COUNT_OF(words); form++) {
        open_gpu("rebar");
        void *heap = new_heap();
        void *first = placed(heap, texture_desc(RGBA, 0), 0);
        void *target = placed(heap, texture_desc(RGBA, ALLOW(RENDER_TARGET)), 0);
        command_list *list = begin(DIRECT);
        use(list, first, STATE(COPY_SOURCE));
        TEXTURE_BARRIER(list, target, form == 1 ? SYNC(NONE) : SYNC(COPY), SYNC(RENDER_TARGET), ACCESS(NO_ACCESS),
                        ACCESS(RENDER_TARGET), LAYOUTS(UNDEFINED, RENDER_TARGET),
                        .Flags = form == 2 ? 0 : D3D12_TEXTURE_BARRIER_FLAG_DISCARD);
        use(list, target, STATE(RENDER_TARGET));
        use(list, target, STATE(RENDER_TARGET));
        submit(list);
        close_gpu(words[form]);
    }
}

/* Descriptors. */

#define SRV(format, dimension, ...) \
    { format, D3D12_SRV_DIMENSION_##dimension, D3D12_DEFAULT_SHADER_4_COMPONENT_MAPPING, __VA_ARGS__ }

static ID3D12DescriptorHeap *new_descriptors(D3D12_DESCRIPTOR_HEAP_TYPE type, UINT count, bool visible) {
    return MAKE(CreateDescriptorHeap, &((D3D12_DESCRIPTOR_HEAP_DESC){type, count, visible}), ID_DESCRIPTOR_HEAP);
}

static UINT increment_of(ID3D12DescriptorHeap *heap) {
    D3D12_DESCRIPTOR_HEAP_DESC desc;
    COM_CALL(heap, GetDesc, &desc);
    return DEVICE(GetDescriptorHandleIncrementSize, desc.Type);
}

static D3D12_CPU_DESCRIPTOR_HANDLE cpu_slot(ID3D12DescriptorHeap *heap, size_t index) {
    D3D12_CPU_DESCRIPTOR_HANDLE start;
    COM_CALL(heap, GetCPUDescriptorHandleForHeapStart, &start);
    return (D3D12_CPU_DESCRIPTOR_HANDLE){start.ptr + index * increment_of(heap)};
}

static D3D12_GPU_DESCRIPTOR_HANDLE gpu_slot(ID3D12DescriptorHeap *heap, size_t index) {
    D3D12_GPU_DESCRIPTOR_HANDLE start;
    COM_CALL(heap, GetGPUDescriptorHandleForHeapStart, &start);
    return (D3D12_GPU_DESCRIPTOR_HANDLE){start.ptr + index * increment_of(heap)};
}

TEST(heaps_have_limits_and_copies_come_from_the_cpu) {
    open_gpu("tier2");
    ID3D12DescriptorHeap *visible = new_descriptors(HEAP_OF(CBV_SRV_UAV), 1000000, true);
    ID3D12DescriptorHeap *staging = new_descriptors(HEAP_OF(CBV_SRV_UAV), 4, false);
    void *texture = new_texture(RGBA, 0);
    DEVICE(CreateShaderResourceView, texture, NULL, cpu_slot(staging, 2));
    D3D12_CPU_DESCRIPTOR_HANDLE targets[] = {cpu_slot(visible, 7), cpu_slot(visible, 999999)};
    D3D12_CPU_DESCRIPTOR_HANDLE source = cpu_slot(staging, 1);
    DEVICE(CopyDescriptors, 2, targets, NULL, 1, &source, &(UINT){2}, HEAP_OF(CBV_SRV_UAV));
    expect(NULL);
    const fake_descriptor *seen = fake_gpu_descriptor(gpu_slot(visible, 999999));
    assert_true(seen->kind == FAKE_VIEW_SRV && seen->resource == texture && seen->range.mips == 2);
    assert_true(fake.descriptor_copy_calls == 1 && fake.descriptors_copied == 2);
    DEVICE(CopyDescriptorsSimple, 1, source, targets[1], HEAP_OF(CBV_SRV_UAV));
    expect("source is shader-visible");
    DEVICE(CopyDescriptorsSimple, 2, targets[1], source, HEAP_OF(CBV_SRV_UAV));
    expect("leaves its heap");
    DEVICE(CreateShaderResourceView, texture, NULL, (D3D12_CPU_DESCRIPTOR_HANDLE){source.ptr + 32});
    expect("no slot");
    command_list *list = begin(DIRECT);
    COM_CALL(list, SetDescriptorHeaps, 1, &staging);
    expect("not shader-visible");
    DEVICE(CreateDescriptorHeap, &(D3D12_DESCRIPTOR_HEAP_DESC){HEAP_OF(SAMPLER), 2049, true}, ID_DESCRIPTOR_HEAP,
           &(void *){0});
    close_gpu("2,048 samplers");
}

TEST(shader_resource_views_suit_their_resources) {
    open_gpu("rebar");
    void *buffer = new_buffer();
    void *color = new_texture(RGBA, 0);
    void *typeless = new_texture(DXGI_FORMAT_R8G8B8A8_TYPELESS, 0);
    void *depth = new_texture(DXGI_FORMAT_R24G8_TYPELESS, ALLOW(DEPTH_STENCIL));
    ID3D12Resource *structures = committed(D3D12_HEAP_TYPE_DEFAULT, buffer_desc(ALLOW(UNORDERED_ACCESS)),
                                           STATE(RAYTRACING_ACCELERATION_STRUCTURE));
    D3D12_GPU_VIRTUAL_ADDRESS address = COM_CALL0(structures, GetGPUVirtualAddress);
    const struct {
        void *resource;
        D3D12_SHADER_RESOURCE_VIEW_DESC view;
        const char *words;
    } cases[] = {
        {color, SRV(RGBA, TEXTURE2DARRAY, .Texture2DArray = {1, UINT32_MAX, 1, 1})},
        {color, SRV(RGBA, TEXTURE2DARRAY, .Texture2DArray = {1, 2, 1, 1}), "leaves its resource"},
        {color, SRV(RGBA, TEXTURECUBE, .TextureCube = {0, 1}), "leaves its resource"},
        {color, SRV(RGBA, TEXTURE3D, .Texture3D = {0, 1}), "dimension"},
        {color, SRV(DXGI_FORMAT_R8G8B8A8_UNORM_SRGB, TEXTURE2D, .Texture2D = {0, 1}), "family"},
        {typeless, SRV(DXGI_FORMAT_R8G8B8A8_UNORM_SRGB, TEXTURE2D, .Texture2D = {0, 1})},
        {typeless, SRV(0, TEXTURE2D, .Texture2D = {0, 1}), "typed format"},
        {depth, SRV(DXGI_FORMAT_X24_TYPELESS_G8_UINT, TEXTURE2D, .Texture2D = {0, 1, 1})},
        {depth, SRV(DXGI_FORMAT_X24_TYPELESS_G8_UINT, TEXTURE2D, .Texture2D = {0, 1, 0}), "plane"},
        {buffer, SRV(DXGI_FORMAT_R32_TYPELESS, BUFFER, .Buffer = {4, 4, 0, D3D12_BUFFER_SRV_FLAG_RAW})},
        {buffer, SRV(DXGI_FORMAT_R32_TYPELESS, BUFFER, .Buffer = {2, 4, 0, D3D12_BUFFER_SRV_FLAG_RAW}), "misaligned"},
        {buffer, SRV(0, BUFFER, .Buffer = {1, BUFFER_SIZE / 16, 16}), "leaves its resource"},
        {NULL, SRV(RGBA, TEXTURE2D, .Texture2D = {0, 1})},
        {NULL, SRV(0, RAYTRACING_ACCELERATION_STRUCTURE, .RaytracingAccelerationStructure = {address + 256})},
        {NULL, SRV(0, RAYTRACING_ACCELERATION_STRUCTURE, .RaytracingAccelerationStructure = {address + 16}),
         "misaligned"},
    };
    D3D12_CPU_DESCRIPTOR_HANDLE slot = cpu_slot(new_descriptors(HEAP_OF(CBV_SRV_UAV), 1, false), 0);
    for (size_t index = 0; index < COUNT_OF(cases); index++) {
        DEVICE(CreateShaderResourceView, cases[index].resource, &cases[index].view, slot);
        expect(cases[index].words);
    }
    assert_ptr_equal(fake_cpu_descriptor(slot)->resource, structures);
    close_gpu(NULL);
}

TEST(the_other_views_suit_theirs) {
    for (int wrong = 0; wrong < 2; wrong++) {
        open_gpu("tier2");
        D3D12_CPU_DESCRIPTOR_HANDLE slot = cpu_slot(new_descriptors(HEAP_OF(CBV_SRV_UAV), 1, false), 0);
        ID3D12Resource *buffer = new_buffer();
        DEVICE(CreateConstantBufferView,
               &(D3D12_CONSTANT_BUFFER_VIEW_DESC){COM_CALL0(buffer, GetGPUVirtualAddress), 256 + wrong}, slot);
        expect(IF_WRONG("misaligned"));
        DEVICE(CreateUnorderedAccessView, new_texture(RGBA, wrong ? 0 : ALLOW(UNORDERED_ACCESS)), NULL, NULL, slot);
        expect(IF_WRONG("flags"));
        D3D12_RENDER_TARGET_VIEW_DESC color = {RGBA, D3D12_RTV_DIMENSION_TEXTURE2D, .Texture2D = {1 + wrong}};
        DEVICE(CreateRenderTargetView, new_texture(RGBA, ALLOW(RENDER_TARGET)), &color,
               cpu_slot(new_descriptors(HEAP_OF(RTV), 3, false), 2));
        expect(IF_WRONG("leaves its resource"));
        D3D12_DEPTH_STENCIL_VIEW_DESC depth = {wrong ? DXGI_FORMAT_R32_FLOAT : DXGI_FORMAT_D32_FLOAT,
                                               D3D12_DSV_DIMENSION_TEXTURE2D};
        DEVICE(CreateDepthStencilView, new_texture(DXGI_FORMAT_R32_TYPELESS, ALLOW(DEPTH_STENCIL)), &depth,
               cpu_slot(new_descriptors(HEAP_OF(DSV), 1, false), 0));
        expect(IF_WRONG("depth formats"));
        D3D12_SAMPLER_DESC sampler = {D3D12_FILTER_ANISOTROPIC, 1, 1, 1, .MaxAnisotropy = 16 + wrong};
        DEVICE(CreateSampler, &sampler, cpu_slot(new_descriptors(HEAP_OF(SAMPLER), 2048, true), 2047));
        close_gpu(IF_WRONG("anisotropy"));
    }
}

TEST(a_shader_reads_a_live_descriptor_that_stays_as_it_was_submitted) {
    static const char *const words[] = {NULL,    "rewritten",         "rewritten",
                                        "empty", "released resource", "heap that is set"};
    for (size_t form = 0; form < COUNT_OF(words); form++) {
        open_gpu("tier2");
        ID3D12DescriptorHeap *heap = new_descriptors(HEAP_OF(CBV_SRV_UAV), 4, true);
        void *texture = new_texture(RGBA, 0);
        command_list *list = begin(DIRECT);
        if (form != 5)
            COM_CALL(list, SetDescriptorHeaps, 1, &heap);
        fake_record_descriptor_read(list, gpu_slot(heap, form == 3 ? 3 : 1));
        DEVICE(CreateShaderResourceView, texture, NULL, cpu_slot(heap, 1));
        submit(list);
        if (form == 2)
            COM_CALL0(gpu.fences[DIRECT], GetCompletedValue);
        DEVICE(CreateShaderResourceView, texture, NULL, cpu_slot(heap, form == 1 || form == 2 ? 1 : 2));
        if (form == 4)
            release(texture);
        close_gpu(words[form]);
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {
        CASE(a_fence_read_runs_one_batch_and_what_it_waits_for),
        CASE(a_missing_wait_gives_wrong_bytes_and_a_violation),
        CASE(work_that_has_run_is_ordered_only_once_the_host_has_seen_it),
        CASE(waits_chain_and_cover_no_later_work),
        CASE(queues_share_a_buffer_by_bytes_but_with_one_writer),
        CASE(a_transition_of_a_texture_is_a_write_to_other_queues),
        CASE(types_match_and_only_a_list_may_be_reset_in_flight),
        CASE(nothing_is_released_in_flight),
        CASE(long_lists_and_many_frames_stay_ordered),
        CASE(a_box_goes_through_two_volumes_and_back),
        CASE(texture_copies_keep_to_blocks_pitches_and_bounds),
        CASE(a_placed_target_is_initialised_first_and_after_aliasing),
        CASE(transitions_are_true_and_legal),
        CASE(promotion_and_decay_follow_the_call),
        CASE(unordered_accesses_in_one_call_need_a_uav_barrier),
        CASE(aliases_in_one_call_need_an_aliasing_barrier),
        CASE(the_halves_of_a_split_barrier_match_with_no_use_between),
        CASE(only_the_rebar_profile_offers_enhanced_barriers),
        CASE(an_enhanced_barrier_is_true_and_covers_both_sides),
        CASE(a_buffer_needs_a_barrier_where_its_bytes_meet),
        CASE(enhanced_barriers_chain_and_split),
        CASE(the_two_sorts_of_barrier_meet_only_in_common),
        CASE(an_enhanced_alias_waits_for_the_last_and_discards),
        CASE(heaps_have_limits_and_copies_come_from_the_cpu),
        CASE(shader_resource_views_suit_their_resources),
        CASE(the_other_views_suit_theirs),
        CASE(a_shader_reads_a_live_descriptor_that_stays_as_it_was_submitted),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
