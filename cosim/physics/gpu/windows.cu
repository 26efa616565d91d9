// Kernels that slide a window over (samples, height, width, channels) images.
// The two that go backward gather for each pixel, in the order in which the CPU scatters.

struct Frame {
    i64 height, width, channels, size, stride, padding, down, across;

    __device__ Frame(const i64* f)
        : height(f[0]), width(f[1]), channels(f[2]), size(f[3]), stride(f[4]), padding(f[5]),
          down(f[6]), across(f[7]) {}

    // The pixel at `place` in the window at `position`, counted over all samples; or -1 in padding.
    __device__ i64 pixel(i64 position, i64 place) const {
        i64 y = position / across % down * stride + place / size - padding;
        i64 x = position % across * stride + place % size - padding;
        if (y < 0 || y >= height || x < 0 || x >= width) return -1;
        return (position / across / down * height + y) * width + x;
    }

    // The inverse: the position of the window that has `pixel` at `place`; or -1 if none has.
    __device__ i64 position(i64 pixel, i64 place) const {
        i64 y = pixel / width % height + padding - place / size;
        i64 x = pixel % width + padding - place % size;
        if (y < 0 || x < 0 || y % stride || x % stride) return -1;
        if (y / stride >= down || x / stride >= across) return -1;
        return (pixel / width / height * down + y / stride) * across + x / stride;
    }
};

KERNEL unfold(i64 count, const i64* frame, const f32* images, f32* patches) {
    const Frame f(frame);
    EACH(index, count) {
        i64 slot = index / f.channels, area = f.size * f.size, pixel = f.pixel(slot / area, slot % area);
        patches[index] = pixel < 0 ? 0.0f : images[pixel * f.channels + index % f.channels];
    }
}

KERNEL fold(i64 count, const i64* frame, const f32* patches, f32* images) {
    const Frame f(frame);
    EACH(index, count) {
        f32 total = 0.0f;
        for (i64 area = f.size * f.size, place = area - 1; place >= 0; place--) {
            i64 position = f.position(index / f.channels, place);
            if (position >= 0) total += patches[(position * area + place) * f.channels + index % f.channels];
        }
        images[index] = total;
    }
}

KERNEL max_pool(i64 count, const i64* frame, const f32* images, f32 least, f32* out, i16* places) {
    const Frame f(frame);
    EACH(index, count) {
        f32 best = least;
        i16 where = 0;
        for (i64 place = 0; place < f.size * f.size; place++) {
            i64 pixel = f.pixel(index / f.channels, place);
            f32 value = pixel < 0 ? least : images[pixel * f.channels + index % f.channels];
            if (value > best) best = value, where = (i16)place;
        }
        out[index] = best;
        places[index] = where;
    }
}

KERNEL max_unpool(i64 count, const i64* frame, const f32* errors, const i16* places, f32* images) {
    const Frame f(frame);
    EACH(index, count) {
        f32 total = 0.0f;
        for (i64 place = f.size * f.size - 1; place >= 0; place--) {
            i64 position = f.position(index / f.channels, place);
            i64 at = position * f.channels + index % f.channels;
            if (position >= 0 && places[at] == place) total += errors[at];
        }
        images[index] = total;
    }
}
