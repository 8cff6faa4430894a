// Four filtered samples of the first input, so many of the target's pixels from the middle.
vec4 blur(vec2 uv, float reach) {
    vec2 a = camera.pixel * reach, b = vec2(a.x, -a.y);
    return 0.25 * (textureLod(INPUT_0, uv + a, 0) + textureLod(INPUT_0, uv - a, 0) +
                   textureLod(INPUT_0, uv + b, 0) + textureLod(INPUT_0, uv - b, 0));
}
