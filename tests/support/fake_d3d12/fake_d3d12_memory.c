/* Fakes heaps and resources, and checks their descriptions and placement. */
#include "support/fake_d3d12/fake_d3d12_internal.h"

#define KIB_4 4096U
#define KIB_64 65536U
#define MIB_4 4194304U
#define DENY_FLAGS \
    (D3D12_HEAP_FLAG_DENY_BUFFERS | D3D12_HEAP_FLAG_DENY_RT_DS_TEXTURES | D3D12_HEAP_FLAG_DENY_NON_RT_DS_TEXTURES)

#define LINK(head, item)                        \
    do {                                        \
        (item)->next = *(head);                 \
        (item)->link = (head);                  \
        if ((item)->next)                       \
            (item)->next->link = &(item)->next; \
        *(head) = (item);                       \
    } while (0)

#define UNLINK(item)                           \
    do {                                       \
        *(item)->link = (item)->next;          \
        if ((item)->next)                      \
            (item)->next->link = (item)->link; \
    } while (0)

static fake_heap *heaps;

static bool is_mappable(const D3D12_HEAP_PROPERTIES *heap) {
    return heap->Type == D3D12_HEAP_TYPE_CUSTOM ? heap->CPUPageProperty != D3D12_CPU_PAGE_PROPERTY_NOT_AVAILABLE
                                                : heap->Type != D3D12_HEAP_TYPE_DEFAULT;
}

static int segment_of(const D3D12_HEAP_PROPERTIES *heap) {
    return !fake.traits.uma && heap->Type != D3D12_HEAP_TYPE_DEFAULT && heap->Type != HEAP_TYPE_GPU_UPLOAD &&
           heap->MemoryPoolPreference != D3D12_MEMORY_POOL_L1;
}

static void finish_heap(fake_object *self) {
    fake_heap *heap = (fake_heap *)self;
    fake.usage[segment_of(&heap->desc.Properties)] -= heap->residency && heap->bytes ? heap->desc.SizeInBytes : 0;
    if (fake_in_flight(&self->last_use))
        fake_violation("a heap is released while work on its tiles is in flight");
    UNLINK(heap);
    fake_free_heap_history(heap);
    free(heap->bytes);
}

/* Each resource in the heap holds a reference too, but the caller must not rely on that to keep the heap alive. */
static ULONG METHOD release_heap(void *self) {
    fake_heap *heap = self;
    bool last = heap->object.references == heap->resource_count + 1;
    for (fake_resource *resource = heap->resources; last && resource; resource = resource->next)
        if (fake_in_flight(&resource->object.last_use))
            fake_violation("a heap is released while its work is in flight");
    return fake_release(self);
}

bool fake_is_heap(const void *object) {
    return ((const fake_object *)object)->finish == finish_heap;
}

static fake_heap *new_addresses(const D3D12_HEAP_DESC *desc) {
    static const ID3D12HeapVtbl methods = {.QueryInterface = AS_METHOD(fake_query),
                                           .AddRef = AS_METHOD(fake_hold),
                                           .Release = AS_METHOD(release_heap),
                                           .SetName = AS_METHOD(fake_set_name)};
    static uint64_t heaps_made;
    fake_heap *made = fake_new(sizeof *made, &methods, fake.device, finish_heap);
    LINK(&heaps, made);
    made->desc = *desc;
    made->residency = 1;
    made->address = ++heaps_made << 36;
    return made;
}

static HRESULT new_heap(const D3D12_HEAP_DESC *desc, fake_heap **made) {
    const D3D12_HEAP_PROPERTIES *heap = &desc->Properties;
    bool custom = heap->Type == D3D12_HEAP_TYPE_CUSTOM;
    FAKE_RULE(custom == (heap->CPUPageProperty != 0) && custom == (heap->MemoryPoolPreference != 0),
              "page properties are for custom heaps");
    FAKE_RULE(heap->MemoryPoolPreference != D3D12_MEMORY_POOL_L1 || (!fake.traits.uma && !is_mappable(heap)),
              "there is no such L1 memory");
    FAKE_RULE(heap->Type != HEAP_TYPE_GPU_UPLOAD || (fake.traits.gpu_upload && !fake.old_runtime),
              "GPU_UPLOAD is not supported");
    FAKE_RULE(!(desc->Flags & HEAP_FLAG_NOT_ZEROED) || !fake.old_runtime, "CREATE_NOT_ZEROED is not supported");
    if ((desc->Flags & D3D12_HEAP_FLAG_SHARED) && is_mappable(heap))
        return E_INVALIDARG;
    int segment = segment_of(heap);
    if (fake.usage[segment] + desc->SizeInBytes > (segment ? fake.traits.non_local_size : fake.traits.local_size))
        return E_OUTOFMEMORY;
    fake.usage[segment] += desc->SizeInBytes;
    *made = new_addresses(desc);
    (*made)->bytes = allocate_or_exit(desc->SizeInBytes, 1);
    if (desc->Flags & HEAP_FLAG_NOT_ZEROED)
        memset((*made)->bytes, 0xB5, min_u64(desc->SizeInBytes, BERTH_MIB(1)));
    return S_OK;
}

static HRESULT METHOD create_heap(void *self, const D3D12_HEAP_DESC *desc, REFIID id, void **heap) {
    FAKE_ENTER();
    UINT denied = desc->Flags & DENY_FLAGS;
    FAKE_RULE(desc->Alignment == KIB_64 || desc->Alignment == MIB_4, "a heap is aligned to 64 KiB or 4 MiB");
    FAKE_RULE(desc->SizeInBytes && desc->SizeInBytes % desc->Alignment == 0,
              "a heap's size is not a multiple of its alignment");
    FAKE_RULE(fake.traits.heap_tier > 1 || __builtin_popcount(denied) == 2, "a tier 1 heap holds one category");
    FAKE_RULE(denied != DENY_FLAGS && !memcmp(id, ID_HEAP, sizeof *id),
              "a heap denies everything, or has the wrong id");
    return new_heap(desc, (fake_heap **)heap);
}

static berth_texture_shape shape_of(const D3D12_RESOURCE_DESC *desc) {
    berth_texture_shape shape = berth_d3d12_texture_desc(desc).shape;
    if (desc->Format == DXGI_FORMAT_NV12)
        shape.format = BERTH_FORMAT_R8_UNORM;
    if (shape.mips == BERTH_ALL_MIPS)
        shape.mips = 64 - __builtin_clzll(shape.width | shape.height | shape.depth);
    return shape;
}

static uint64_t size_of(const berth_texture_shape *shape, uint32_t subresource) {
    return plane_size(shape_plane(shape, subresource % shape->mips, subresource / shape->mips / shape->layers)) *
           shape->samples;
}

static uint64_t packed_size(const berth_texture_shape *shape, UINT planes) {
    uint64_t size = 0;
    for (uint32_t index = 0; index < shape->mips * shape->layers * planes; index++)
        size += size_of(shape, index);
    return size;
}

fake_resource *fake_buffer_at(D3D12_GPU_VIRTUAL_ADDRESS address, uint64_t size) {
    fake_heap *heap = heaps;
    while (heap && address - heap->address >= heap->desc.SizeInBytes)
        heap = heap->next;
    fake_resource *best = NULL;
    for (fake_resource *next = heap ? heap->resources : NULL; next; next = next->next)
        if (is_buffer(next) && range_within(address - heap->address - next->offset, size, next->desc.Width) &&
            (!best || next->desc.Width < best->desc.Width))
            best = next;
    return best;
}

/* Returns whether a texture may have the small alignment. It uses the specification's tile shapes and none of Berth's
 * code for this rule, so that it can check Berth. */
static bool is_small(const berth_texture_shape *shape) {
    static const uint32_t tiles[17][2] = {
        [1] = {64, 64}, [2] = {64, 32}, [4] = {32, 32}, [8] = {32, 16}, [16] = {16, 16}};
    plane_layout top = shape_plane(shape, 0, 0);
    const uint32_t *tile = tiles[top.block_bytes];
    if (shape->samples > 1)
        return plane_size(top) * shape->samples * shape->layers <= MIB_4;
    return tile[0] && !(shape->usage & TARGET_USAGE) &&
           divide_up(top.row_bytes / top.block_bytes, tile[0]) * divide_up(top.rows, tile[1]) * shape->layers *
                   shape->depth <=
               16;
}

/* Computes a resource's size and alignment. A size of UINT64_MAX means that the description is refused. */
static HRESULT measure(const D3D12_RESOURCE_DESC *desc, D3D12_RESOURCE_ALLOCATION_INFO *info) {
    bool tight = desc->Flags & RESOURCE_FLAG_TIGHT_ALIGNMENT;
    *info = (D3D12_RESOURCE_ALLOCATION_INFO){UINT64_MAX, KIB_64};
    FAKE_RULE(!tight || (fake.traits.tight_alignment && !fake.old_runtime), "tight alignment is not supported");
    FAKE_RULE(!tight || (!desc->Alignment && desc->Layout <= D3D12_TEXTURE_LAYOUT_ROW_MAJOR),
              "tight alignment goes with no other");
    if (desc->Dimension == D3D12_RESOURCE_DIMENSION_BUFFER) {
        if (desc->Layout != D3D12_TEXTURE_LAYOUT_ROW_MAJOR || (desc->Alignment && desc->Alignment != KIB_64) ||
            (desc->Flags & TARGET_FLAGS))
            return E_INVALIDARG;
        info->Alignment = tight ? 8 : KIB_64;
        info->SizeInBytes = tight ? desc->Width : round_up(desc->Width, KIB_64);
        return S_OK;
    }
    berth_texture_shape shape = shape_of(desc);
    const berth_format_info *format = berth_format_get(shape.format);
    if (!format || (desc->Flags & TARGET_FLAGS) == TARGET_FLAGS || shape.width % format->block_width)
        return E_INVALIDARG;
    uint64_t default_alignment = shape.samples > 1 ? MIB_4 : KIB_64;
    uint64_t small = shape.samples > 1 ? KIB_64 : KIB_4;
    FAKE_RULE(!desc->Alignment || desc->Alignment == default_alignment ||
                  (desc->Alignment == small && is_small(&shape)),
              "the texture cannot have this alignment");
    if (desc->Alignment == small && fake.small == SMALL_FAILS)
        return E_INVALIDARG;
    info->Alignment = (desc->Alignment == small && fake.small == SMALL_GRANTED) || (tight && is_small(&shape))
                          ? small
                          : default_alignment;
    info->SizeInBytes = round_up(packed_size(&shape, planes_of(desc, &shape)), min_u64(info->Alignment, KIB_64));
    return S_OK;
}

static void *METHOD allocation_info(void *self, D3D12_RESOURCE_ALLOCATION_INFO *info, UINT mask, UINT count,
                                    const D3D12_RESOURCE_DESC *desc) {
    fake.small_probes += desc->Alignment == KIB_4;
    measure(desc, info);
    return info;
}

static HRESULT METHOD map(void *self, UINT subresource, const D3D12_RANGE *read, void **pointer) {
    fake_resource *resource = self;
    FAKE_ENTER();
    FAKE_RULE(is_mappable(&resource->heap->desc.Properties) && !resource->shape.format,
              "the resource cannot be mapped");
    resource->maps++;
    *pointer = resource->heap->bytes + resource->offset;
    return S_OK;
}

static void METHOD unmap(void *self, UINT subresource, const D3D12_RANGE *written) {
    if (!((fake_resource *)self)->maps--)
        fake_violation("an unmap without a map");
}

static void *METHOD get_desc(void *self, D3D12_RESOURCE_DESC *desc) {
    D3D12_RESOURCE_ALLOCATION_INFO info;
    *desc = ((fake_resource *)self)->desc;
    /* Windows reports the alignment that it granted. */
    if ((desc->Flags & RESOURCE_FLAG_TIGHT_ALIGNMENT) && SUCCEEDED(measure(desc, &info)))
        desc->Alignment = info.Alignment;
    return desc;
}

static D3D12_GPU_VIRTUAL_ADDRESS METHOD get_address(void *self) {
    fake_resource *resource = self;
    if (resource->shape.format)
        fake_violation("a texture has no address");
    return resource->heap->address + resource->offset;
}

static HRESULT METHOD get_heap(void *self, D3D12_HEAP_PROPERTIES *properties, D3D12_HEAP_FLAGS *flags) {
    if (((fake_resource *)self)->tiling)
        return E_INVALIDARG;
    *properties = ((fake_resource *)self)->heap->desc.Properties;
    *flags = ((fake_resource *)self)->heap->desc.Flags;
    return S_OK;
}

static void finish_resource(fake_object *self) {
    fake_resource *resource = (fake_resource *)self;
    if (resource->maps)
        fake_violation("a resource is released while it is mapped");
    if (fake_in_flight(&self->last_use))
        fake_violation("a resource is released while its work is in flight");
    UNLINK(resource);
    resource->heap->resource_count--;
    for (uint32_t index = 0; index < fake_subresource_count(resource); index++) {
        fake_history *history = resource->subresources[index].history;
        if (history) {
            free(history->written.items);
            free(history->read.items);
        }
        free(history);
    }
    free(resource->subresources);
    fake_free_tiles(resource);
}

static void make_subresources(fake_resource *resource, D3D12_RESOURCE_STATES state) {
    const D3D12_HEAP_DESC *heap = &resource->heap->desc;
    if (resource->desc.Flags & D3D12_RESOURCE_FLAG_RAYTRACING_ACCELERATION_STRUCTURE)
        state = D3D12_RESOURCE_STATE_RAYTRACING_ACCELERATION_STRUCTURE;
    if (heap->Properties.Type == D3D12_HEAP_TYPE_UPLOAD || heap->Properties.Type == D3D12_HEAP_TYPE_READBACK ||
        state == D3D12_RESOURCE_STATE_RAYTRACING_ACCELERATION_STRUCTURE)
        resource->fixed_state = state;
    bool starts_sound =
        !(resource->desc.Flags & TARGET_FLAGS) || (resource->committed && !(heap->Flags & HEAP_FLAG_NOT_ZEROED));
    resource->subresources = allocate_or_exit(fake_subresource_count(resource), sizeof *resource->subresources);
    uint64_t offset = 0;
    for (uint32_t index = 0; index < fake_subresource_count(resource); index++) {
        uint64_t size = is_buffer(resource) ? resource->desc.Width : size_of(&resource->shape, index);
        resource->subresources[index] = (fake_subresource){state, LAYOUT(COMMON), starts_sound, offset, size};
        offset += size;
    }
}

static HRESULT check_heap_accepts(const D3D12_RESOURCE_DESC *desc, const D3D12_HEAP_DESC *heap,
                                  D3D12_RESOURCE_STATES state) {
    bool buffer = desc->Dimension == D3D12_RESOURCE_DIMENSION_BUFFER;
    UINT denial = buffer                       ? D3D12_HEAP_FLAG_DENY_BUFFERS
                  : desc->Flags & TARGET_FLAGS ? D3D12_HEAP_FLAG_DENY_RT_DS_TEXTURES
                                               : D3D12_HEAP_FLAG_DENY_NON_RT_DS_TEXTURES;
    D3D12_HEAP_TYPE type = heap->Properties.Type;
    FAKE_RULE(!(heap->Flags & denial), "the heap denies the resource's category");
    FAKE_RULE(desc->SampleDesc.Count == 1 || heap->Alignment == MIB_4,
              "a multisampled texture needs a heap aligned to 4 MiB");
    FAKE_RULE(state != STATE_ACCELERATION_STRUCTURE || (fake.traits.ray_tracing && type == D3D12_HEAP_TYPE_DEFAULT &&
                                                        (desc->Flags & D3D12_RESOURCE_FLAG_ALLOW_UNORDERED_ACCESS)),
              "acceleration structures lie in a writable buffer in the DEFAULT heap");
    if (type != D3D12_HEAP_TYPE_UPLOAD && type != D3D12_HEAP_TYPE_READBACK)
        return S_OK;
    FAKE_RULE(buffer && !(desc->Flags & D3D12_RESOURCE_FLAG_ALLOW_UNORDERED_ACCESS),
              "UPLOAD and READBACK heaps hold plain buffers");
    FAKE_RULE(state ==
                  (type == D3D12_HEAP_TYPE_UPLOAD ? D3D12_RESOURCE_STATE_GENERIC_READ : D3D12_RESOURCE_STATE_COPY_DEST),
              "the heap fixes the state");
    return S_OK;
}

static HRESULT place(fake_heap *heap, UINT64 offset, const D3D12_RESOURCE_DESC *desc, D3D12_RESOURCE_STATES state,
                     const D3D12_CLEAR_VALUE *clear, bool committed, void **object) {
    static const ID3D12ResourceVtbl methods = {CHILD_METHODS,
                                               .Map = AS_METHOD(map),
                                               .Unmap = AS_METHOD(unmap),
                                               .GetDesc = AS_METHOD(get_desc),
                                               .GetGPUVirtualAddress = AS_METHOD(get_address),
                                               .GetHeapProperties = AS_METHOD(get_heap)};
    D3D12_RESOURCE_ALLOCATION_INFO info;
    if (FAILED(measure(desc, &info)) || FAILED(check_heap_accepts(desc, &heap->desc, state)))
        return E_INVALIDARG;
    FAKE_RULE(!desc->Alignment || desc->Alignment == info.Alignment, "the alignment was not granted");
    FAKE_RULE(offset % info.Alignment == 0 && range_within(offset, info.SizeInBytes, heap->desc.SizeInBytes),
              "a resource is misaligned or overhangs");
    FAKE_RULE(!clear || ((desc->Flags & TARGET_FLAGS) && berth_format_from_dxgi(clear->Format)),
              "a clear value needs a target and a typed format");
    fake_resource *made = fake_new(sizeof *made, &methods, &heap->object, finish_resource);
    made->desc = *desc;
    made->heap = heap;
    made->offset = offset;
    made->size = info.SizeInBytes;
    made->committed = committed;
    made->clear = clear ? *clear : made->clear;
    made->shape = desc->Dimension == D3D12_RESOURCE_DIMENSION_BUFFER ? made->shape : shape_of(desc);
    make_subresources(made, state);
    LINK(&heap->resources, made);
    heap->resource_count++;
    *object = made;
    return S_OK;
}

static HRESULT METHOD create_placed(void *self, fake_heap *heap, UINT64 offset, const D3D12_RESOURCE_DESC *desc,
                                    D3D12_RESOURCE_STATES state, const D3D12_CLEAR_VALUE *clear, REFIID id,
                                    void **object) {
    FAKE_ENTER();
    FAKE_RULE(heap->object.finish == finish_heap && !memcmp(id, ID_RESOURCE, sizeof *id),
              "not a heap, or the wrong id");
    return place(heap, offset, desc, state, clear, false, object);
}

static HRESULT METHOD create_committed(void *self, const D3D12_HEAP_PROPERTIES *properties, D3D12_HEAP_FLAGS flags,
                                       const D3D12_RESOURCE_DESC *desc, D3D12_RESOURCE_STATES state,
                                       const D3D12_CLEAR_VALUE *clear, REFIID id, void **object) {
    FAKE_ENTER();
    FAKE_RULE(!(flags & DENY_FLAGS), "a committed resource sets its heap's category itself");
    D3D12_RESOURCE_ALLOCATION_INFO info;
    fake_heap *heap = NULL;
    HRESULT result = measure(desc, &info);
    if (SUCCEEDED(result))
        result = new_heap(&(D3D12_HEAP_DESC){info.SizeInBytes, *properties, MIB_4, flags}, &heap);
    if (heap) {
        result = place(heap, 0, desc, state, clear, true, object);
        fake_release(heap);
    }
    return result;
}

HRESULT fake_place_reserved(const D3D12_RESOURCE_DESC *desc, D3D12_RESOURCE_STATES state,
                            const D3D12_CLEAR_VALUE *clear, void **object) {
    D3D12_RESOURCE_ALLOCATION_INFO info;
    FAKE_TRY(measure(desc, &info));
    fake_heap *heap = new_addresses(&(D3D12_HEAP_DESC){info.SizeInBytes, {D3D12_HEAP_TYPE_DEFAULT}, MIB_4});
    HRESULT result = place(heap, 0, desc, state, clear, false, object);
    fake_release(heap);
    return result;
}

/* Returns the heap whose residency an object controls, or null for a placed resource, which has no residency of its
 * own. */
static fake_heap *pageable(fake_object *object) {
    if (object->finish == finish_heap)
        return (fake_heap *)object;
    return ((fake_resource *)object)->committed ? ((fake_resource *)object)->heap : NULL;
}

static HRESULT METHOD evict(void *self, UINT count, fake_object *const *objects) {
    FAKE_ENTER();
    for (UINT index = 0; index < count; index++) {
        fake_heap *heap = pageable(objects[index]);
        FAKE_RULE(heap && heap->residency > 0, "what is evicted is placed, or is not resident");
        FAKE_RULE(!fake_in_flight(&heap->object.last_use), "a heap is evicted while work on its tiles is in flight");
        for (fake_resource *resource = heap->resources; resource; resource = resource->next)
            FAKE_RULE(!fake_in_flight(&resource->object.last_use), "a heap is evicted while its work is in flight");
        fake.usage[segment_of(&heap->desc.Properties)] -= --heap->residency ? 0 : heap->desc.SizeInBytes;
        fake.evictions++;
    }
    return S_OK;
}

static HRESULT METHOD make_resident(void *self, UINT count, fake_object *const *objects) {
    FAKE_ENTER();
    for (UINT index = 0; index < count; index++) {
        fake_heap *heap = pageable(objects[index]);
        FAKE_RULE(heap && !heap->residency, "what is made resident is placed, or is resident already");
        heap->residency++;
        fake.usage[segment_of(&heap->desc.Properties)] += heap->desc.SizeInBytes;
        fake.returns++;
    }
    return S_OK;
}

static HRESULT METHOD set_priority(void *self, UINT count, fake_object *const *objects, const UINT *priorities) {
    for (UINT index = 0; index < count; index++) {
        FAKE_RULE(pageable(objects[index]), "a placed resource is given a priority");
        pageable(objects[index])->priority = priorities[index];
    }
    return S_OK;
}

void fake_add_memory_methods(fake_device_methods *methods) {
    methods->Evict = AS_METHOD(evict);
    methods->MakeResident = AS_METHOD(make_resident);
    methods->SetResidencyPriority = AS_METHOD(set_priority);
    heaps = NULL;
    methods->CreateHeap = AS_METHOD(create_heap);
    methods->GetResourceAllocationInfo = AS_METHOD(allocation_info);
    methods->CreatePlacedResource = AS_METHOD(create_placed);
    methods->CreateCommittedResource = AS_METHOD(create_committed);
}
