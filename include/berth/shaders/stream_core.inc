/* The shader functions for streamed textures. Include stream.glsl or stream.hlsl instead of this file. `map` is
 * berth_streamed_info::map, and a level counts from the texture's top mip. Coordinates repeat, so clamp them first for
 * a sampler that clamps. */

/* The texels that a filter reads on each side of its point, and one more for odd sizes. Add the anisotropy if you use it. */
#ifndef BERTH_STREAM_REACH
/* The texels that a filter reads on each side of its point, plus one for odd sizes. If you sample with anisotropy,
 * define it first with the anisotropy added. */
#define BERTH_STREAM_REACH 2.0
#endif

/* Returns the size of the texture's top mip, in texels. */
BERTH_FLOAT2 berthStreamSize(uint map) {
    return BERTH_FLOAT2(float(berthMapWord(map + 1u)), float(berthMapWord(map + 2u)));
}

/* Internal: returns the cell of the residency map that holds `uv`, which is clamped to the texture. */
BERTH_UINT2 berthStreamCell(uint map, BERTH_FLOAT2 uv) {
    BERTH_FLOAT2 size = berthStreamSize(map);
    BERTH_FLOAT2 cell = BERTH_FLOAT2(float(berthMapWord(map + 3u)), float(berthMapWord(map + 4u)));
    return BERTH_UINT2(clamp(uv * size, size * 0.0, size - 1.0) / cell);
}

/* Internal: returns the finest mip that is resident in a cell of the residency map. */
uint berthStreamCellMip(uint map, BERTH_UINT2 cell) {
    uint index = cell.y * berthMapWord(map + 5u) + cell.x;
    return berthMapWord(map + 8u + (index >> 2u)) >> ((index & 3u) * 8u) & 255u;
}

/* Internal: the tiles of a mip that a filter reads, there and in the next mip, with which a sampler blends. Testing
 * only the corners would not do: the last tile of a row can be narrow enough to lie between them. */
struct BerthFootprint {
    BERTH_UINT2 first, last; /* The first and last tile, inclusive. `last` counts on past the edge. */
    BERTH_UINT2 count; /* The tiles across and down the whole mip. */
};

/* Internal: returns the footprint of a sample at `uv` in a mip. */
BerthFootprint berthStreamFootprint(uint map, BERTH_FLOAT2 uv, uint mip) {
    BERTH_FLOAT2 reach = BERTH_STREAM_REACH * float(2u << mip) / berthStreamSize(map);
    BERTH_FLOAT2 low = uv - reach, high = uv + reach;
    BerthFootprint tiles;
    tiles.count = (berthStreamCell(map, BERTH_FLOAT2(1.0, 1.0)) >> mip) + 1u;
    tiles.first = berthStreamCell(map, low - floor(low)) >> mip;
    tiles.last = (berthStreamCell(map, high - floor(high)) >> mip) + BERTH_UINT2(floor(high) - floor(low)) * tiles.count;
    tiles.last = clamp(tiles.last, tiles.first, tiles.first + tiles.count - 1u);
    return tiles;
}

/* Internal: wraps a tile of a footprint that lies past the edge back into the mip. */
BERTH_UINT2 berthFootprintWrap(BerthFootprint tiles, BERTH_UINT2 tile) {
    /* Within the mip, the difference overflows. */
    return min(tile, tile - tiles.count);
}

/* Internal: returns the footprint's next tile, row after row. After the last tile, y is past the footprint. */
BERTH_UINT2 berthFootprintNext(BerthFootprint tiles, BERTH_UINT2 tile) {
    return tile.x < tiles.last.x ? BERTH_UINT2(tile.x + 1u, tile.y) : BERTH_UINT2(tiles.first.x, tile.y + 1u);
}

/* Returns the finest mip that is resident at `uv`. */
uint berthStreamResident(uint map, BERTH_FLOAT2 uv) {
    return berthStreamCellMip(map, berthStreamCell(map, uv - floor(uv)));
}

/* Returns the level of detail for these screen-space derivatives of the coordinates. */
float berthStreamWanted(uint map, BERTH_FLOAT2 across, BERTH_FLOAT2 down) {
    BERTH_FLOAT2 size = berthStreamSize(map);
    return 0.5 * log2(max(max(dot(across * size, across * size), dot(down * size, down * size)), 1.0));
}

/* Returns the level to sample: the finest, from `wanted` on, at which every texel that the filter reads is resident. It
 * counts from the view's first mip, so pass it to textureLod or SampleLevel as it is, or use it as a sample's clamp. */
float berthStreamLevel(uint map, BERTH_FLOAT2 uv, float wanted) {
    uint last = berthMapWord(map + 7u);
    float level = clamp(wanted, float(berthStreamResident(map, uv)), float(last));
    for (uint mip = uint(level); mip < last; mip++) {
        BerthFootprint tiles = berthStreamFootprint(map, uv, mip);
        uint needed = 0u;
        for (BERTH_UINT2 at = tiles.first; at.y <= tiles.last.y; at = berthFootprintNext(tiles, at))
            needed = max(needed, berthStreamCellMip(map, berthFootprintWrap(tiles, at) << mip));
        if (needed <= mip)
            break;
        level = float(mip + 1u);
    }
    return level - float(berthMapWord(map + 6u));
}

#ifdef BERTH_STREAM_FEEDBACK

/* Internal: adds an entry to the feedback buffer. The buffer is a hash set, so only the first thread to want a tile
 * writes. When two entries collide, the smaller moves to the next slot. So the set, and with it the order of loading,
 * does not depend on which thread came first. */
void berthFeedbackAdd(uint entry) {
    uint start = entry * 2654435761u >> 18u;
    for (uint probe = 0u; probe < 32u && entry != 0u; probe++) {
        uint index = (start + probe) & 16383u;
        uint found = berthFeedbackWord(index);
        if (found < entry)
            found = berthFeedbackRaise(index, entry);
        entry = found == entry ? 0u : min(found, entry);
    }
}

/* Asks the streamer to load the tiles that a sample at `uv` needs at level `wanted`. */
void berthStreamRequest(uint map, BERTH_FLOAT2 uv, float wanted) {
    uint mip = uint(clamp(wanted, 0.0, 8.0));
    uint bits = 8u - mip;
    BerthFootprint tiles = berthStreamFootprint(map, uv, mip);
    for (BERTH_UINT2 at = tiles.first; at.y <= tiles.last.y; at = berthFootprintNext(tiles, at)) {
        BERTH_UINT2 tile = berthFootprintWrap(tiles, at);
        berthFeedbackAdd(berthMapWord(map) | (1u << bits | tile.y) << bits | tile.x);
    }
}

#endif
