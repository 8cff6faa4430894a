/* Compares the descriptor of a view with where its resource is now. */
#include "support/contents/views.h"

#include "descriptor/descriptors.h"

void expect_view_in_place(berth_manager *gpu, berth_view view, const berth_view_desc *desc) {
    descriptor_module *all = descriptors_in(gpu);
    entry_ref ref;
    lock_acquire(&all->base.mutex);
    view_info plan = view_at(all, (uint32_t)view.id)->plan;
    lock_release(&all->base.mutex);
    require(lookup_entry(&gpu->handles, desc->buffer.id | desc->texture.id, &ref));
    assert_int_equal(plan.resource, load_u64(&((const resource_entry *)ref.entry)->native));
    if (!desc->buffer.id)
        return;
    const berth_device_info *info = berth_device_get(gpu);
    berth_buffer_info buffer;
    OK(berth_buffer_get(gpu, desc->buffer, &buffer));
    assert_int_equal(plan.offset, buffer.offset + desc->offset);
    if (info->api == BERTH_API_D3D12 && plan.stride)
        assert_int_equal(plan.offset % plan.stride, 0);
    else if (desc->use == BERTH_USE_CONSTANT)
        assert_int_equal(plan.offset % info->constant_alignment, 0);
    else
        assert_int_equal(plan.offset % info->storage_alignment, 0);
}
