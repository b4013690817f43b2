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
#define BURST 4

/* `a_row`, `steps` and `width` are constants at every call, so the sums stay in registers. */
TARGET INLINE void TYPED(add_steps)(VECTOR sums[STRIP][3], int steps, const REAL *a, ptrdiff_t a_row,
                                    ptrdiff_t a_depth, const REAL *b, ptrdiff_t b_stride, int width, Prefetch *ahead)
{
    UNROLLED for (int step = 0; step < steps; step++, a += a_depth, b += b_stride) {
        VECTOR entries[3];
        PREFETCH(ahead->next);
        ahead->next += ahead->pace;
        UNROLLED for (int v = 0; v < width; v++) entries[v] = *(const VECTOR *)(b + v * PER_VECTOR);
        UNROLLED for (int r = 0; r < STRIP; r++) {
            UNROLLED for (int v = 0; v < width; v++) sums[r][v] += a[r * a_row] * entries[v];
        }
    }
    if (ahead->next >= ahead->end) next_run(ahead);
}

TARGET INLINE void TYPED(multiply_strip)(ptrdiff_t rows, ptrdiff_t depth, const REAL *a, ptrdiff_t a_row,
                                         ptrdiff_t a_depth, const REAL *b, ptrdiff_t b_stride, int width,
                                         REAL *out, ptrdiff_t out_stride, Prefetch *ahead)
{
    VECTOR sums[STRIP][3];
    UNROLLED for (int r = 0; r < STRIP; r++) UNROLLED for (int v = 0; v < width; v++) sums[r][v] = (VECTOR){0};
    for (; depth >= BURST; depth -= BURST, a += BURST * a_depth, b += BURST * b_stride)
        TYPED(add_steps)(sums, BURST, a, a_row, a_depth, b, b_stride, width, ahead);
    for (; depth > 0; depth--, a += a_depth, b += b_stride)
        TYPED(add_steps)(sums, 1, a, a_row, a_depth, b, b_stride, width, ahead);
    UNROLLED for (int r = 0; r < STRIP; r++) UNROLLED for (int v = 0; v < width; v++)
        if (r < rows) *(VECTOR *)(out + r * out_stride + v * PER_VECTOR) += sums[r][v];
}

TARGET INLINE void TYPED(multiply_strips)(ptrdiff_t rows, ptrdiff_t columns, ptrdiff_t depth, const REAL *a,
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

TARGET static void TYPED(multiply)(ptrdiff_t rows, ptrdiff_t columns, ptrdiff_t depth, const REAL *a,
                                   ptrdiff_t a_depth, const REAL *b, ptrdiff_t b_stride, REAL *out,
                                   ptrdiff_t out_stride, Prefetch *ahead)
{
    Prefetch own = *ahead; /* a copy can live in registers */
    if (a_depth == 1)
        TYPED(multiply_strips)(rows, columns, depth, a, HGLM_TILE_SPACING, 1, b, b_stride, out, out_stride, &own);
    else
        TYPED(multiply_strips)(rows, columns, depth, a, 1, a_depth, b, b_stride, out, out_stride, &own);
    *ahead = own;
}

#undef BURST
#undef STRIP
#undef PER_VECTOR
#undef VECTOR
#undef TYPED
#undef REAL
