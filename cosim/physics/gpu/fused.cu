// The fused read. Each sum runs over its lines in order, as the CPU's does, and so has the same bits.

KERNEL quantise(i64 count, const f32* values, const f32* scales, i64 lines, i64 steps, f32* levels) {
    const f32 top = (f32)steps, step = (f32)(1.0 / greater(steps, (i64)1));
    EACH(index, count) {
        f32 level = values[index] * (1.0f / scales[index / lines]);
        if (steps) level = rintf(level * top) * step;
        levels[index] = fabsf(level) > (f32)NEGLIGIBLE ? level : 0.0f;
    }
}

KERNEL level_moments(i64 lines, const f32* levels, i64 samples, f32 top, i64 by_bits, f32* moments) {
    EACH(line, lines) {
        f32 driven = 0.0f, squares = 0.0f, cubes = 0.0f, sizes = 0.0f;
        for (i64 sample = 0; sample < samples; sample++) {
            f32 level = levels[sample * lines + line];
            driven += (f32)(level != 0);
            squares += level * level;
            cubes += level * level * fabsf(level);
            if (!by_bits) sizes += fabsf(level);
            else for (int size = (int)rintf(fabsf(level) * top); size; size &= size - 1) sizes += 1.0f;
        }
        moments[3 * lines + line] = sizes;
        moments[line] = driven, moments[lines + line] = squares, moments[2 * lines + line] = cubes;
    }
}

// A thread finds one output of GROUP vectors, which are `first` and on of the whole batch.
// `tally` takes the clipped and zeroed counts, and the peak as the bits of a float.
KERNEL fused_read(i64 count, const f32* levels, i64 vectors, i64 first, i64 positions, i64 passes,
                  i64 digits, const f32* worth, const f32* coefficients, i64 lines, i64 terms,
                  i64 outputs, i64 bands, const i64* edges, i64 noisy, const f32* normal, f32 fixed,
                  f32 each, f32 driven, u32 line_key0, u32 line_key1, i64 fluctuates, const f32* cells,
                  f32 limit, i64 has_gains, const f32* gains, i64 has_offsets, const f32* offsets,
                  f32 spread, u32 key0, u32 key1, f32 gain, f32 top, i64 has_trims, const f32* trims,
                  const f32* scales, f32* out, u64* tally) {
    const i64 each_sign = greater(digits, (i64)1);
    const f32 steps = (f32)((1 << digits) - 1);
    u64 clipped = 0, zeroed = 0;
    union { f32 value; u32 bits; } peak = {0.0f};
    EACH(index, count) {
        const i64 output = index % outputs, start = index / outputs * GROUP;
        const f32* own[GROUP];
        f32 totals[GROUP];
        for (int v = 0; v < GROUP; v++)
            own[v] = levels + lesser(start + v, vectors - 1) * lines, totals[v] = 0.0f;
        for (i64 number = 0; number < bands; number++) {
            const int from = (int)edges[number], stop = (int)edges[number + 1];
            for (i64 pass = 0; pass < passes; pass++) {
                const f32 sign = pass >= each_sign ? -1.0f : 1.0f;
                const int digit = (int)(pass % each_sign);
                const f32* cell = coefficients + from * terms * outputs + output;
                f32 sums[GROUP] = {}, drives[GROUP] = {}, of_cells[GROUP] = {};
#pragma unroll 4
                for (int line = from; line < stop; line++, cell += terms * outputs) {
                    const f32 linear = *cell, bent = terms == 2 ? cell[outputs] : 0.0f;
                    const f32 variance = fluctuates ? cells[line * outputs + output] : 0.0f;
                    for (int v = 0; v < GROUP; v++) {
                        f32 x = greater(sign * own[v][line], 0.0f);
                        if (digits) x = (f32)((int)rintf(x * steps) >> digit & 1);
                        if (fluctuates) of_cells[v] = fmaf(x * x, variance, of_cells[v]);
                        drives[v] += x;
                        sums[v] = fmaf(x, linear, sums[v]);
                        if (terms == 2) sums[v] = fmaf(x * x, bent, sums[v]);
                    }
                }
                const i64 converter = number * outputs + output;
                for (int v = 0; v < GROUP; v++) {
                    if (start + v >= vectors) continue;
                    f32 value = sums[v];
                    if (noisy) {
                        const i64 vector = first + start + v;
                        const i64 read = (vector / positions * passes + pass) * positions + vector % positions;
                        const u32 counter = (u32)(read * bands * outputs + converter);
                        const f32 of_line = sqrtf(fixed + (f32)(stop - from) * each + drives[v] * driven + of_cells[v]);
                        if (of_line != 0) value += normal[draw(counter, line_key0, line_key1) >> 16] * of_line;
                        value = lesser(greater(value, -limit), limit);
                        if (has_gains) value *= gains[output];
                        if (has_offsets) value += offsets[converter];
                        if (spread != 0) value += normal[draw(counter, key0, key1) >> 16] * spread;
                    }
                    f32 kept = value;
                    if (gain != 0) {
                        const f32 code = rintf(value * gain);
                        kept = lesser(greater(code, -top), top);
                        clipped += kept != code;
                        zeroed += kept == 0 && value != 0;
                    } else {
                        peak.value = greater(peak.value, fabsf(value));
                    }
                    totals[v] = fmaf(worth[pass], has_trims ? kept * trims[converter] : kept, totals[v]);
                }
            }
        }
        for (int v = 0; v < GROUP; v++)
            if (start + v < vectors)
                out[(start + v) * outputs + output] = totals[v] * scales[(first + start + v) / positions];
    }
    if (clipped) atomicAdd(tally, clipped);
    if (zeroed) atomicAdd(tally + 1, zeroed);
    if (peak.bits > tally[2]) atomicMax(tally + 2, (u64)peak.bits);
}
