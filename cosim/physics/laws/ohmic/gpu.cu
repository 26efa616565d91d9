// The ohmic laws for one cell, in CUDA. They mirror cpu.py.

HELPER f64 ohmic_current(f64 state, const f64* own, f64 voltage) {
    return (own[LOW] + (own[HIGH] - own[LOW]) * state) * voltage;
}

HELPER f64 quick_expm1(f64 x) {
    if (fabs(x) >= 1.0 / 16) return exp(x) - 1.0;
    f64 square = x * x;
    f64 low = 1.0 / 2 + x * (1.0 / 6) + square * (1.0 / 24 + x * (1.0 / 120));
    f64 high = 1.0 / 720 + x * (1.0 / 5040) + square * (1.0 / 40320 + x * (1.0 / 362880));
    return x + square * (low + square * square * high);
}

HELPER f64 on_table(f64 progress, f64 advance, const f64* curve, i64 last) {
    i64 low = 0, high = last;
    while (high - low > 1) {
        i64 middle = (low + high) / 2;
        if (curve[middle] <= progress) low = middle;
        else high = middle;
    }
    f64 at = low + (progress - curve[low]) / (curve[high] - curve[low]);
    at = lesser(at + advance * last, (f64)last);
    low = lesser((i64)at, last - 1);
    return curve[low] + (at - low) * (curve[low + 1] - curve[low]);
}

// `constants` and `curve` are those of the pulse's polarity.
HELPER Pulsed ohmic_pulse(f64 state, const f64* own, bool up, f64 voltage, f64 width,
                          const f64* constants, bool table, const f64* curve, i64 points, f64 z) {
    f64 dose = width / constants[1], full = constants[2];
    if (voltage != constants[0]) {
        f64 drive = full * fabs(voltage / constants[0]);
        dose *= exp(lesser(drive - full, LARGEST_EXPONENT));
        if (lesser(drive, full) < PURE_EXPONENTIAL) dose *= quick_expm1(-2.0 * drive) / quick_expm1(-2.0 * full);
    }
    f64 advance = dose * own[GAIN] * own[RATE + !up], bend = own[BEND + !up];
    f64 start = up ? state : 1.0 - state;
    f64 halfway = lesser(advance / 2.0, 1.0), whole = lesser(advance, 1.0), pace = 1.0;
    if (fabs(bend) >= LEAST_BEND) {
        bend = greater(-LARGEST_EXPONENT, lesser(bend, LARGEST_EXPONENT));
        halfway = quick_expm1(-bend * halfway), pace = start + 1.0 / quick_expm1(-bend);
        whole = advance <= 1.0 ? halfway * (halfway + 2.0) : quick_expm1(-bend);
    }
    f64 middle = table ? on_table(start, halfway, curve, points - 1) : lesser(start + pace * halfway, 1.0);
    f64 end = table ? on_table(start, whole, curve, points - 1) : lesser(start + pace * whole, 1.0);
    f64 mean = (start + 4.0 * middle + end) * (1.0 / 6);
    f64 energy = voltage * width * ohmic_current(up ? mean : 1.0 - mean, own, voltage);
    f64 of_step = constants[3] * (end - start);
    f64 step = end - start + sqrt(of_step * of_step + constants[4] * constants[4] * dose) * z;
    return {greater(0.0, lesser(up ? state + step : state - step, 1.0)), energy};
}
