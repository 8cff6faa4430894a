/* Include stream.glsl or stream.hlsl, not this. `map` is berth_streamed_info::map, and a level counts from the texture's
 * top mip. Coordinates repeat, so clamp them first for a sampler that clamps. */

/* The texels that a filter reads on each side of its point, and one more for odd sizes. Add the anisotropy if you use it. */
#ifndef BERTH_STREAM_REACH
#define BERTH_STREAM_REACH 2.0
#endif

BERTH_FLOAT2 berthStreamSize(uint map) {
    return BERTH_FLOAT2(float(berthMapWord(map + 1u)), float(berthMapWord(map + 2u)));
}

BERTH_UINT2 berthStreamCell(uint map, BERTH_FLOAT2 uv) {
    BERTH_FLOAT2 size = berthStreamSize(map);
    BERTH_FLOAT2 cell = BERTH_FLOAT2(float(berthMapWord(map + 3u)), float(berthMapWord(map + 4u)));
    return BERTH_UINT2(clamp((uv - floor(uv)) * size, size * 0.0, size - 1.0) / cell);
}

/* Of the footprint at that level and the next, between which a sampler blends. */
BERTH_FLOAT2 berthStreamCorner(uint map, BERTH_FLOAT2 uv, uint mip, uint corner) {
    BERTH_FLOAT2 side = BERTH_FLOAT2(float(corner & 1u), float(corner >> 1u)) * 2.0 - 1.0;
    return uv + side * BERTH_STREAM_REACH * float(2u << mip) / berthStreamSize(map);
}

/* The finest mip that shows at a point. */
uint berthStreamResident(uint map, BERTH_FLOAT2 uv) {
    BERTH_UINT2 cell = berthStreamCell(map, uv);
    uint index = cell.y * berthMapWord(map + 5u) + cell.x;
    return berthMapWord(map + 8u + index / 4u) >> (index % 4u * 8u) & 255u;
}

/* The level that these derivatives of the coordinates call for. */
float berthStreamWanted(uint map, BERTH_FLOAT2 across, BERTH_FLOAT2 down) {
    BERTH_FLOAT2 size = berthStreamSize(map);
    return 0.5 * log2(max(max(dot(across * size, across * size), dot(down * size, down * size)), 1.0));
}

/* The finest level from `wanted` on at which all that a filter reads is resident. It counts from the view's first mip, so
 * it can go to textureLod or SampleLevel as it is, or be the clamp of a sample. */
float berthStreamLevel(uint map, BERTH_FLOAT2 uv, float wanted) {
    uint last = berthMapWord(map + 7u);
    float level = clamp(wanted, float(berthStreamResident(map, uv)), float(last));
    for (uint mip = uint(level); mip < last; mip++) {
        uint needed = 0u;
        for (uint corner = 0u; corner < 4u; corner++)
            needed = max(needed, berthStreamResident(map, berthStreamCorner(map, uv, mip, corner)));
        if (needed <= mip)
            break;
        level = float(mip + 1u);
    }
    return level - float(berthMapWord(map + 6u));
}

#ifdef BERTH_STREAM_FEEDBACK

/* Asks for that level there. The buffer is a hash set, so only the first to want a tile writes. */
void berthStreamRequest(uint map, BERTH_FLOAT2 uv, float wanted) {
    uint mip = uint(clamp(wanted, 0.0, 8.0));
    uint bits = 8u - mip;
    uint before = 0u;
    for (uint corner = 0u; corner < 4u; corner++) {
        BERTH_UINT2 tile = berthStreamCell(map, berthStreamCorner(map, uv, mip, corner)) >> mip;
        uint entry = berthMapWord(map) | (1u << bits | tile.y) << bits | tile.x;
        uint start = entry * 2654435761u >> 18u;
        for (uint probe = 0u; probe < 16u && entry != before; probe++) {
            uint index = (start + probe) & 16383u;
            uint found = berthFeedbackWord(index);
            if (found == 0u)
                found = berthFeedbackClaim(index, entry);
            if (found == 0u || found == entry)
                break;
        }
        before = entry;
    }
}

#endif
