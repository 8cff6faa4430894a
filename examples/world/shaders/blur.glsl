// Averages four filtered samples of INPUT_0, each `reach` pixels of the target from `uv` along both axes.
vec4 blur(vec2 uv, float reach) {
    vec2 a = camera.pixel * reach, b = vec2(a.x, -a.y);
    return 0.25 * (textureLod(INPUT_0, uv + a, 0) + textureLod(INPUT_0, uv - a, 0) +
                   textureLod(INPUT_0, uv + b, 0) + textureLod(INPUT_0, uv - b, 0));
}
