#include "memory/block/type_order.h"

/* Without resizable BAR the window is 256 MiB, give or take. */
#define SMALL_BAR_LIMIT BERTH_MIB(512)

#define BARRED_FLAGS (BERTH_TYPE_PROTECTED | BERTH_TYPE_DEVICE_COHERENT)
#define KNOWN_FLAGS 0x7FU

const char *berth__intent_text(berth_intent intent) {
    static const char names[BERTH_INTENT_COUNT][16] = {"device", "upload", "readback", "device-upload"};
    return names[intent];
}

static bool is_usable(const berth_device_info *info, uint32_t type) {
    return !(info->types[type].flags & BARRED_FLAGS) && info->heaps[info->types[type].heap].size;
}

/* A small heap of video memory that is all mappable, beside other video memory. The driver needs it too. */
static bool is_small_bar(const berth_device_info *info, uint32_t type) {
    uint32_t heap = info->types[type].heap;
    if (!(info->types[type].flags & BERTH_TYPE_DEVICE_LOCAL) || info->heaps[heap].size > SMALL_BAR_LIMIT)
        return false;
    bool other_video_memory = false;
    for (uint32_t other = 0; other < info->type_count; other++) {
        berth_type_info peer = info->types[other];
        if (!is_usable(info, other))
            continue;
        if (peer.heap == heap && !(peer.flags & BERTH_TYPE_HOST_VISIBLE))
            return false;
        other_video_memory |= peer.heap != heap && (peer.flags & BERTH_TYPE_DEVICE_LOCAL);
    }
    return other_video_memory;
}

static uint32_t then_prefer(uint32_t score, bool wanted) {
    return score << 1 | wanted;
}

/* 0 if the type cannot serve; else higher is better, with the preferences listed from the strongest down. */
static uint32_t score_type(const berth_device_info *info, const type_orders *map, int way, uint32_t type) {
    uint32_t flags = info->types[type].flags;
    bool local = flags & BERTH_TYPE_DEVICE_LOCAL;
    bool visible = flags & BERTH_TYPE_HOST_VISIBLE;
    bool coherent = flags & BERTH_TYPE_HOST_COHERENT;
    bool cached = flags & BERTH_TYPE_HOST_CACHED;
    bool small_bar = map->small_bar_types >> type & 1;
    bool for_gpu_only = way == BERTH_INTENT_DEVICE || way == TYPE_ORDER_LAZY;
    if (!is_usable(info, type) || (!for_gpu_only && !visible) || ((flags & BERTH_TYPE_LAZY) && way != TYPE_ORDER_LAZY))
        return 0;
    if ((info->gpu_read_only_types >> type & 1) && (for_gpu_only || way == BERTH_INTENT_READBACK))
        return 0;
    if ((info->gpu_write_only_types >> type & 1) && way != BERTH_INTENT_READBACK)
        return 0;

    /* A vendor's own flag marks memory for a special purpose, such as RDMA. */
    uint32_t score = then_prefer(1, !(flags & ~KNOWN_FLAGS));
    if (for_gpu_only) {
        score = then_prefer(score, flags & BERTH_TYPE_LAZY);
        score = then_prefer(score, !small_bar); /* it is kept for what the CPU has to write */
        score = then_prefer(score, local);
        score = then_prefer(score, !visible);
        score = then_prefer(score, coherent || !visible); /* which needs no padding to atoms */
        return then_prefer(score, !cached);               /* the GPU would have to snoop */
    }
    if (way == BERTH_INTENT_READBACK) {
        score = then_prefer(score, cached); /* uncached reads are many times slower */
        score = then_prefer(score, !small_bar);
        score = then_prefer(score, !local);
        return then_prefer(score, coherent);
    }
    if (way == BERTH_INTENT_DEVICE_UPLOAD) {
        score = then_prefer(score, local);
    } else {
        score = then_prefer(score, !small_bar);
        score = then_prefer(score, !local); /* staging should not take video memory */
    }
    score = then_prefer(score, coherent);
    return then_prefer(score, !cached); /* write-combining is fastest for writes in order */
}

static void plan_type_order(const berth_device_info *info, type_orders *map, int way) {
    type_order *order = &map->type_orders[way];
    uint32_t scores[BERTH_MAX_TYPES];
    for (uint32_t type = 0; type < info->type_count; type++) {
        scores[type] = score_type(info, map, way, type);
        if (!scores[type])
            continue;
        /* Equals stay in the driver's order, which Vulkan defines as fastest first. */
        uint32_t place = order->count++;
        for (; place && scores[order->types[place - 1]] < scores[type]; place--)
            order->types[place] = order->types[place - 1];
        order->types[place] = (uint8_t)type;
        order->all_types |= 1U << type;
        if (way == BERTH_INTENT_UPLOAD || way == BERTH_INTENT_READBACK ||
            (info->types[type].flags & BERTH_TYPE_DEVICE_LOCAL))
            order->proper_types |= 1U << type;
    }
}

void berth__type_orders_plan(const berth_device_info *info, type_orders *map) {
    *map = (type_orders){0};
    for (uint32_t type = 0; type < info->type_count; type++)
        map->small_bar_types |= (uint32_t)is_small_bar(info, type) << type;
    for (int way = 0; way < TYPE_ORDER_COUNT; way++)
        plan_type_order(info, map, way);
}
