/* A matrix product for one REAL type that fetches the next tile of X while it computes. BLAS cannot overlap
   the two, and spends as long repacking a tile this small as multiplying it. */

#define TYPED(name) NAMED(JOIN(name, REAL))
#define VECTOR TYPED(Vector)
#if LANES > 1
typedef REAL VECTOR __attribute__((vector_size(8 * LANES), aligned(sizeof(REAL)), may_alias));
#else
typedef REAL VECTOR;
#endif
#define PER_VECTOR ((ptrdiff_t)(sizeof(VECTOR) / sizeof(REAL)))
#define STRIP (LANES == 8 ? 8 : 4) /* times three vectors, nearly all the registers */

/* `width` is a constant at every call, so the sums stay in registers. */
TARGET INLINE void TYPED(multiply_strip)(ptrdiff_t rows, ptrdiff_t depth, const REAL *a, ptrdiff_t a_row,
                                         ptrdiff_t a_depth, const REAL *b, ptrdiff_t b_stride, int width,
                                         REAL *out, ptrdiff_t out_stride, Prefetch *ahead)
{
    VECTOR sums[STRIP][3];
    const REAL *row[STRIP];
    UNROLLED for (int r = 0; r < STRIP; r++) {
        row[r] = a + (r < rows ? r : 0) * a_row;
        UNROLLED for (int v = 0; v < width; v++) sums[r][v] = (VECTOR){0};
    }
    for (ptrdiff_t start = 0, at = 0; start < depth; start += HGLM_BURST_EVERY) {
        ptrdiff_t count = depth - start < HGLM_BURST_EVERY ? depth - start : HGLM_BURST_EVERY;
        fetch_burst(ahead);
        UNROLLED for (int step = 0; step < HGLM_BURST_EVERY; step++, at += a_depth, b += b_stride) {
            if (step == count) break;
            VECTOR entries[3];
            UNROLLED for (int v = 0; v < width; v++) entries[v] = *(const VECTOR *)(b + v * PER_VECTOR);
            UNROLLED for (int r = 0; r < STRIP; r++) {
                UNROLLED for (int v = 0; v < width; v++) sums[r][v] += row[r][at] * entries[v];
            }
        }
    }
    UNROLLED for (int r = 0; r < STRIP; r++) UNROLLED for (int v = 0; v < width; v++)
        if (r < rows) *(VECTOR *)(out + r * out_stride + v * PER_VECTOR) += sums[r][v];
}

TARGET static void TYPED(multiply)(ptrdiff_t rows, ptrdiff_t columns, ptrdiff_t depth, const REAL *a,
                                   ptrdiff_t a_row, ptrdiff_t a_depth, const REAL *b, ptrdiff_t b_stride,
                                   REAL *out, ptrdiff_t out_stride, Prefetch *ahead)
{
#define STRIP_OF(width)                                                                                       \
    TYPED(multiply_strip)(rows - r, depth, a + r * a_row, a_row, a_depth, b + c, b_stride, width,             \
                          out + r * out_stride + c, out_stride, ahead), c += width * PER_VECTOR
    for (ptrdiff_t r = 0; r < rows; r += STRIP) {
        for (ptrdiff_t c = 0; c < columns;) {
            ptrdiff_t left = (columns - c) / PER_VECTOR;
            if (left == 1) STRIP_OF(1);
            else if (left == 2 || left == 4) STRIP_OF(2);
            else STRIP_OF(3);
        }
    }
#undef STRIP_OF
}

#undef STRIP
#undef PER_VECTOR
#undef VECTOR
#undef TYPED
#undef REAL
