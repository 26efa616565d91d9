// Pulse trains on a 1T1R array. slot_kernels.py describes the arguments.

// Add one line's drop at each of its cells. The cell numbers, over `divisor`, give their places on it.
HELPER void add_drops(const i64* cells, const f64* currents, f64* drops, i64 stride, i64 count,
                      i64 divisor, i64 origin, f64 terminal, f64 segment) {
    f64 beyond = 0.0, drop = 0.0, passed = 0.0;
    for (i64 number = 0; number < count; number++) beyond += currents[number * stride];
    for (i64 number = 0; number < count; number++) {
        i64 place = number * stride, along = cells[place] / divisor - origin;
        f64 ohms = terminal + segment * (along < 0 ? -along : along);
        drop += beyond * (ohms - passed);
        drops[place] += drop;
        beyond -= currents[place], passed = ohms;
    }
}

// A thread solves one slot. `shares` starts as ones, and `currents` and `drops` are scratch.
KERNEL slot_shares(i64 slots, const i64* firsts, const i64* heights, const i64* widths,
                   const i64* cells, const f32* signs, const f64* siemens, i64 rows, i64 cols,
                   i64 tile_rows, i64 tile_cols, f64 row_terminal, f64 row_segment,
                   f64 column_terminal, f64 column_segment, f64 access, f64* currents, f64* drops,
                   f64* shares) {
    EACH(slot, slots) {
        const i64 first = firsts[slot], height = heights[slot], width = widths[slot];
        const i64 stop = first + height * width, top = cells[first] / cols, left = cells[first] % cols;
        const i64 end = lesser((top / tile_rows + 1) * tile_rows, rows), start = left - left % tile_cols;
        const f64* own = siemens + (signs[first] < 0) * rows * cols;
        for (int round = 0; round < (height * width > 1 ? ITERATIONS : 1); round++) {
            for (i64 at = first; at < stop; at++)
                currents[at] = own[cells[at]] * shares[at], drops[at] = currents[at] * access;
            for (i64 at = first; at < stop; at += width)
                add_drops(cells + at, currents + at, drops + at, 1, width, 1,
                          cells[at] - left + start - 1, row_terminal, row_segment);
            for (i64 at = stop - width; at < stop; at++)
                add_drops(cells + at, currents + at, drops + at, -width, height, cols, end,
                          column_terminal, column_segment);
            for (i64 at = first; at < stop; at++) shares[at] /= shares[at] + greater(drops[at], 0.0);
        }
    }
}

// A thread joins the pulses of one cell, which `order` lists from its start to the next cell's.
// Each run in one direction becomes a count and a mean share, at the place of its last pulse.
KERNEL runs(i64 touched, const i64* starts, const i64* order, const i64* cells, const f32* signs,
            const f64* shares, const f64* siemens, i64 cell_count, f64 up_voltage, f64 up_width,
            f64 down_voltage, f64 down_width, f32* counts, f64* means, f64* lost) {
    EACH(index, touched) {
        f64 length = 0.0, sum = 0.0, joules = 0.0;
        for (i64 at = starts[index]; at < starts[index + 1]; at++) {
            const f32 sign = signs[order[at]];
            length += 1.0, sum += shares[order[at]];
            counts[at] = 0.0f, means[at] = 1.0;
            if (at + 1 < starts[index + 1] && signs[order[at + 1]] == sign) continue;
            counts[at] = (f32)length * sign, means[at] = sum / length;
            const f64 voltage = sign > 0 ? up_voltage : down_voltage, across = means[at] * voltage;
            const f64 seconds = length * (sign > 0 ? up_width : down_width);
            joules += siemens[(sign < 0) * cell_count + cells[index]] * seconds * across * (voltage - across);
            length = sum = 0.0;
        }
        lost[index] = joules;
    }
}
