/* Coordinate descent's work on one float32 column. Vectors of several responses follow one another, and then
   `n` fills whole cache lines. */

#if LANES > 1
typedef float NAMED(Floats) __attribute__((vector_size(8 * LANES), aligned(4), may_alias));
#else
typedef float NAMED(Floats);
#endif
#define FLOATS(address) (*(NAMED(Floats) *)(address))
#define PER_VECTOR ((ptrdiff_t)(sizeof(NAMED(Floats)) / sizeof(float)))

/* `width` is a constant at every call, so the sums stay in registers. */
TARGET INLINE void NAMED(few_dots)(ptrdiff_t n, const float *x, int width, const float *vectors, double *out,
                                   ptrdiff_t out_stride)
{
    NAMED(Floats) sums[4] = {0};
    VECTOR wide[4];
    double totals[4] = {0};
    for (ptrdiff_t i = 0; i < n; i += PER_VECTOR) {
        if (width == 1) PREFETCH(x + i + 1024);
        UNROLLED for (int v = 0; v < width; v++) sums[v] += FLOATS(x + i) * FLOATS(vectors + v * n + i);
    }
    UNROLLED for (int v = 0; v < 4; v++) {
        float lanes[PER_VECTOR];
        FLOATS(lanes) = sums[v];
        wide[v] = NAMED(widen_float)(lanes);
        if (PER_VECTOR > LANES) wide[v] += NAMED(widen_float)(lanes + PER_VECTOR - LANES);
    }
    NAMED(add_lane_sums)(wide, width, totals);
    UNROLLED for (int v = 0; v < width; v++) out[v * out_stride] = totals[v];
}

TARGET static void NAMED(float_dots)(ptrdiff_t n, const float *x, ptrdiff_t count, const float *vectors, double *out,
                                     ptrdiff_t out_stride)
{
    ptrdiff_t v = 0;
    for (; v + 4 <= count; v += 4) NAMED(few_dots)(n, x, 4, vectors + v * n, out + v * out_stride, out_stride);
    if (count & 2) NAMED(few_dots)(n, x, 2, vectors + v * n, out + v * out_stride, out_stride), v += 2;
    if (count & 1) NAMED(few_dots)(n, x, 1, vectors + v * n, out + v * out_stride, out_stride);
}

TARGET INLINE void NAMED(subtract_few)(ptrdiff_t n, const float *x, int width, const double *values, ptrdiff_t stride,
                                       double scale, float *vectors)
{
    float factors[4];
    UNROLLED for (int v = 0; v < width; v++) factors[v] = (float)(scale * values[v * stride]);
    for (ptrdiff_t i = 0; i < n; i += PER_VECTOR) {
        NAMED(Floats) entries = FLOATS(x + i);
        UNROLLED for (int v = 0; v < width; v++) FLOATS(vectors + v * n + i) -= factors[v] * entries;
    }
}

/* It goes backwards, to start on the vectors that the products have left in the cache. */
TARGET static void NAMED(subtract_multiples)(ptrdiff_t n, const float *x, ptrdiff_t count, const double *values,
                                             ptrdiff_t stride, double scale, float *vectors)
{
    if (count & 1) count -= 1, NAMED(subtract_few)(n, x, 1, values + count * stride, stride, scale, vectors + count * n);
    if (count & 2) count -= 2, NAMED(subtract_few)(n, x, 2, values + count * stride, stride, scale, vectors + count * n);
    while (count) count -= 4, NAMED(subtract_few)(n, x, 4, values + count * stride, stride, scale, vectors + count * n);
}

TARGET static float NAMED(class_gradient)(ptrdiff_t n, const float *x, const float *p, const float *falls,
                                          const float *means)
{
    float total = 0;
    SIMD_SUM(total) for (ptrdiff_t i = 0; i < n; i++) total += x[i] * p[i] * (falls[i] - means[i]);
    return total;
}

TARGET static void NAMED(class_move)(ptrdiff_t n, const float *x, const float *p, float scale, float *falls,
                                     float *means)
{
    SIMD for (ptrdiff_t i = 0; i < n; i++) falls[i] -= scale * x[i], means[i] -= scale * x[i] * p[i];
}

#undef PER_VECTOR
#undef FLOATS
