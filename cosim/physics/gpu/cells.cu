// Kernels on cells: variation, pulses and read coefficients.

HELPER void vary(const f64* values, const f64* spreads, i64 count, u32 word, u32 salt,
                 const f32* normal, f64* out) {
    u32 bits = 0;
    for (i64 i = 0; i < count; i++) {
        bits = i % 2 == 0 ? draw(i, word, salt) : bits >> 16;
        out[i] = values[i] * greater(1.0 + spreads[i] * normal[bits & 0xFFFFu], SMALLEST_FACTOR);
    }
}

// One thread runs for each listed cell. It takes the count at its own index, or if `has_runs`, all
// those from its start to the next cell's. `shares` is read only if `has_shares`.
KERNEL program(i64 listed, const i64* cells, const f32* counts, i64 has_runs, const i64* starts,
               i64 has_shares, const f64* shares,
               f64 up_voltage, f64 up_width, f64 down_voltage, f64 down_width,
               u32 d2d_key0, u32 d2d_key1, u32 p2p_key0, u32 p2p_key1, i64 p2p_lasts,
               i64 varied, const f64* parameters, const f32* normal, i64 form,
               i64 constant_count, const f64* constants, i64 points, const f64* curves,
               i64 terms, const f64* nodes, const f64* fit, f64 offset, const f64* bend, i64 rows,
               i64 cols, f64* state, u32* pulse_counts, f32* coefficients, f32* forward,
               f32* transposed, f64* joules) {
    const bool ohmic = form != FILAMENT;
    EACH(index, listed) {
        i64 cell = cells[index], row = cell / cols, col = cell % cols;
        f64 omega = state[cell], energy = 0.0;
        u32 ordinal = pulse_counts[cell], word = draw(cell, p2p_key0, p2p_key1);
        f64 own[MAX_PARAMETERS], live[MAX_PARAMETERS], values[MAX_TERMS];
        const f64* p2p = parameters + 2 * varied;
        vary(parameters, parameters + varied, varied, draw(cell, d2d_key0, d2d_key1), cell, normal, own);
        const i64 first = has_runs ? starts[index] : index, stop = has_runs ? starts[index + 1] : index + 1;
        if (counts[first] == 0 && ordinal && p2p_lasts) vary(own, p2p, varied, word, mix(ordinal), normal, live);
        for (i64 run = first; run < stop; run++) {
            const bool up = counts[run] > 0;
            f64 voltage = up ? up_voltage : down_voltage, width = up ? up_width : down_width;
            if (has_shares) voltage *= shares[run];
            for (f64 left = fabs((f64)counts[run]); left > 0; left -= 1.0) {
                u32 salt = mix(++ordinal);
                f64 duration = width * lesser(left, 1.0);
                Pulsed after;
                if (ohmic) {
                    after = ohmic_pulse(omega, own, up, voltage, duration, constants + !up * constant_count,
                                        form == TABLE, curves + !up * points, points,
                                        normal[draw(0, word, salt) & 0xFFFFu]);
                } else {
                    vary(own, p2p, varied, word, salt, normal, live);
                    after = filament_pulse(omega, live, up, voltage, duration);
                }
                omega = after.state;
                energy += after.energy;
            }
        }
        state[cell] = omega;
        pulse_counts[cell] = ordinal;
        joules[index] = energy;

        const f64* read = ordinal && p2p_lasts ? live : own;
        for (i64 term = 0; term < terms; term++) values[term] = 0.0;
        for (i64 node = 0; node < terms; node++) {
            f64 current = ohmic ? ohmic_current(omega, read, nodes[node])
                                : filament_current(omega, read, nodes[node]);
            for (i64 term = 0; term < terms; term++) values[term] += fit[term * terms + node] * current;
        }
        values[0] -= offset;
        for (i64 term = 0; term < terms; term++) {
            coefficients[(row * terms + term) * cols + col] = (f32)values[term];
            forward[(row * terms + term) * cols + col] = (f32)(values[term] - bend[term]);
            transposed[(col * terms + term) * rows + row] = (f32)(values[term] - bend[term]);
        }
    }
}

// Sum (others, terms, lines) coefficients, with `bend` put back, over each tile's `band` of others.
// The (lines, terms, tiles) sums are made afresh: adding changes would need atomics on floats.
KERNEL line_sums(i64 count, const f32* coefficients, i64 others, i64 terms, i64 lines, i64 band,
                 const f64* bend, f64* sums) {
    const i64 tiles = (others + band - 1) / band;
    EACH(index, count) {
        i64 line = index % lines, term = index / lines % terms, tile = index / lines / terms;
        f64 total = 0.0;
        for (i64 other = tile * band; other < lesser(others, (tile + 1) * band); other++)
            total += coefficients[(other * terms + term) * lines + line] + bend[term];
        sums[(line * terms + term) * tiles + tile] = total;
    }
}

KERNEL line_power(i64 count, const f64* sums, const f32* moments, i64 lines, i64 terms, i64 band,
                  i64 others, i64 width, f64 offset, f64* power) {
    const i64 tiles = (others + width - 1) / width;
    EACH(index, count) {
        i64 group = index / tiles, tile = index % tiles, used = lesser(width, others - tile * width);
        f64 total = 0.0;
        for (i64 line = group * band; line < lesser(lines, (group + 1) * band); line++) {
            f64 part = moments[lines + line] * offset * used;
            for (i64 term = 0; term < terms; term++)
                part += moments[(term + 1) * lines + line] * sums[(line * terms + term) * tiles + tile];
            total += part;
        }
        power[index] = total;
    }
}
