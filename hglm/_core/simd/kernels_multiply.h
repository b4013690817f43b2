/* Matrix products for one REAL type that fetch their next operands while they compute. BLAS cannot overlap the
   two, and spends as long repacking a tile this small as multiplying it. */

#define TYPED(name) NAMED(JOIN(name, REAL))
#define VECTOR TYPED(Vector)
#if LANES > 1
typedef REAL VECTOR __attribute__((vector_size(8 * LANES), aligned(sizeof(REAL)), may_alias));
#else
typedef REAL VECTOR;
#endif
#define PER_VECTOR ((ptrdiff_t)(sizeof(VECTOR) / sizeof(REAL)))

/* `steps` and `width` are constants at every call, so the sums stay in registers. */
TARGET INLINE void TYPED(add_steps)(VECTOR sums[STRIP][3], int steps, const REAL *a, const ptrdiff_t *offset,
                                    ptrdiff_t a_depth, const REAL *b, ptrdiff_t b_stride, int width, Prefetch *ahead,
                                    const ptrdiff_t *next)
{
    UNROLLED for (int step = 0; step < steps; step++, a += a_depth, b += b_stride) {
        VECTOR entries[3];
        if (ahead) {
            PREFETCH(ahead->next);
            ahead->next += ahead->pace;
        } else {
            PREFETCH(a + next[step]);
        }
        UNROLLED for (int v = 0; v < width; v++) entries[v] = *(const VECTOR *)(b + v * PER_VECTOR);
        UNROLLED for (int r = 0; r < STRIP; r++) {
            UNROLLED for (int v = 0; v < width; v++) sums[r][v] += a[offset[r]] * entries[v];
        }
    }
    if (ahead && RARELY(ahead->next >= ahead->end)) next_run(ahead);
}

/* The strip's rows start at `offset` from a. It fetches either `ahead`, or the rows that start at `next`. */
TARGET INLINE void TYPED(multiply_strip)(ptrdiff_t rows, size_t depth, const REAL *a, const ptrdiff_t *offset,
                                         ptrdiff_t a_depth, const REAL *b, ptrdiff_t b_stride, int width,
                                         REAL *out, ptrdiff_t out_stride, Prefetch *ahead, const ptrdiff_t *next)
{
#define STEPS(count)                                                                                          \
    for (; depth >= count; depth -= count, a += count * a_depth, b += count * b_stride)                       \
    TYPED(add_steps)(sums, count, a, offset, a_depth, b, b_stride, width, ahead,                              \
                     ahead ? NULL : next + depth / count * count % STRIP)
    VECTOR sums[STRIP][3];
    UNROLLED for (int r = 0; r < STRIP; r++) UNROLLED for (int v = 0; v < width; v++) sums[r][v] = (VECTOR){0};
    if (width == 1) STEPS(4); /* with more sums, unrolling makes GCC shuffle them about */
    STEPS(1);
#undef STEPS
    UNROLLED for (int r = 0; r < STRIP; r++) UNROLLED for (int v = 0; v < width; v++)
        if (r < rows) *(VECTOR *)(out + r * out_stride + v * PER_VECTOR) += sums[r][v];
}

TARGET INLINE void TYPED(multiply_across)(ptrdiff_t rows, ptrdiff_t columns, ptrdiff_t depth, const REAL *a,
                                          const ptrdiff_t *offset, ptrdiff_t a_depth, const REAL *b, ptrdiff_t b_stride,
                                          REAL *out, ptrdiff_t out_stride, Prefetch *ahead, const ptrdiff_t *next)
{
#define STRIP_OF(width)                                                                                       \
    TYPED(multiply_strip)(rows, depth, a, offset, a_depth, b + c, b_stride, width, out + c, out_stride, ahead, next), \
        c += width * PER_VECTOR
    for (ptrdiff_t c = 0; c < columns;) {
        ptrdiff_t left = (columns - c) / PER_VECTOR;
        if (left == 1) STRIP_OF(1);
        else if (left == 2 || left == 4) STRIP_OF(2);
        else STRIP_OF(3);
    }
#undef STRIP_OF
}

TARGET INLINE void TYPED(multiply_strips)(ptrdiff_t rows, ptrdiff_t columns, ptrdiff_t depth, const REAL *a,
                                          ptrdiff_t a_row, ptrdiff_t a_depth, const REAL *b, ptrdiff_t b_stride,
                                          REAL *out, ptrdiff_t out_stride, Prefetch *ahead)
{
    ptrdiff_t offset[STRIP];
    UNROLLED for (int r = 0; r < STRIP; r++) offset[r] = r * a_row;
    for (ptrdiff_t r = 0; r < rows; r += STRIP)
        TYPED(multiply_across)(rows - r, columns, depth, a + r * a_row, offset, a_depth, b, b_stride,
                               out + r * out_stride, out_stride, ahead, NULL);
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

TARGET static void TYPED(multiply_picked)(ptrdiff_t rows, ptrdiff_t columns, ptrdiff_t depth, const REAL *a,
                                          ptrdiff_t a_stride, const ptrdiff_t *index, const REAL *b,
                                          ptrdiff_t b_stride, REAL *out, ptrdiff_t out_stride)
{
    for (ptrdiff_t first = 0; first < rows; first += STRIP) {
        ptrdiff_t offset[STRIP], next[STRIP];
        UNROLLED for (int r = 0; r < STRIP; r++) { /* the last row repeats past the end */
            ptrdiff_t own = first + r < rows ? first + r : rows - 1, later = own + STRIP < rows ? own + STRIP : own;
            offset[r] = a_stride * (index ? index[own] : own), next[r] = a_stride * (index ? index[later] : later);
        }
        TYPED(multiply_across)(rows - first, columns, depth, a, offset, 1, b, b_stride, out + first * out_stride,
                               out_stride, NULL, next);
    }
}

#undef PER_VECTOR
#undef VECTOR
#undef TYPED
#undef REAL
