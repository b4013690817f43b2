/* Products with a scattered subset of packed columns, which BLAS could only do after a copy. The columns are
   of type STORED; the arithmetic is in double precision. */

#define TYPED(name) NAMED(JOIN(name, STORED))

/* The four columns from position j on; the last one repeats past the end. */
TARGET INLINE void TYPED(four_columns)(const STORED *columns, ptrdiff_t stride, const ptrdiff_t *index,
                                       ptrdiff_t count, ptrdiff_t j, const STORED **found)
{
    UNROLLED for (int a = 0; a < 4; a++) found[a] = columns + stride * index[j + a < count ? j + a : count - 1];
}

/* Fetch the next four columns at the pace that the present ones are read. */
TARGET INLINE void TYPED(fetch)(const STORED **next, ptrdiff_t line)
{
    if (line * sizeof(STORED) % 64 == 0) UNROLLED for (int a = 0; a < 4; a++) PREFETCH(next[a] + line);
}

TARGET static void TYPED(combine)(const void *columns, ptrdiff_t stride, const ptrdiff_t *index,
                                  ptrdiff_t count, ptrdiff_t length, const double *coef, double *out)
{
    for (ptrdiff_t j = 0; j < count; j += 4) {
        const STORED *x[4], *next[4];
        double c[4];
        TYPED(four_columns)(columns, stride, index, count, j, x);
        TYPED(four_columns)(columns, stride, index, count, j + 4, next);
        UNROLLED for (int a = 0; a < 4; a++) c[a] = j + a < count ? coef[j + a] : 0;
        for (ptrdiff_t line = 0; line < length; line += HGLM_PADDING) {
            TYPED(fetch)(next, line);
            UNROLLED for (int lane = 0; lane < HGLM_PADDING; lane += LANES) {
                ptrdiff_t i = line + lane;
                VECTOR sum = AT(out + i);
                UNROLLED for (int a = 0; a < 4; a++) sum += c[a] * TYPED(widen)(x[a] + i);
                AT(out + i) = sum;
            }
        }
    }
}

/* `lines` vectors of rows, for `width` outputs. Both are constants at every call, so the sums stay in registers. */
TARGET INLINE void TYPED(combine_panel)(const STORED *columns, ptrdiff_t stride, const ptrdiff_t *index,
                                        ptrdiff_t count, int lines, const double *coef, ptrdiff_t coef_stride,
                                        int width, double *out, ptrdiff_t out_stride, int fetches)
{
    VECTOR sums[5][4];
    UNROLLED for (int v = 0; v < width; v++) UNROLLED for (int a = 0; a < lines; a++)
        sums[v][a] = AT(out + v * out_stride + a * LANES);
    for (ptrdiff_t j = 0; j < count; j++) {
        const STORED *x = columns + stride * index[j];
        VECTOR entries[4];
        UNROLLED for (int a = 0; a < lines; a++) {
            entries[a] = TYPED(widen)(x + a * LANES);
            if (fetches && a * LANES * sizeof(STORED) % 64 == 0) PREFETCH(x + (a + 8) * LANES);
        }
        UNROLLED for (int v = 0; v < width; v++) UNROLLED for (int a = 0; a < lines; a++)
            sums[v][a] += coef[v * coef_stride + j] * entries[a];
    }
    UNROLLED for (int v = 0; v < width; v++) UNROLLED for (int a = 0; a < lines; a++)
        AT(out + v * out_stride + a * LANES) = sums[v][a];
}

TARGET static void TYPED(combine_many)(const void *columns, ptrdiff_t stride, const ptrdiff_t *index,
                                       ptrdiff_t count, ptrdiff_t length, const double *coef, ptrdiff_t coef_stride,
                                       ptrdiff_t n_vectors, double *out, ptrdiff_t out_stride)
{
#define PANEL(lines, width)                                                                                   \
    TYPED(combine_panel)((const STORED *)columns + i, stride, index + j, used, lines,                         \
                         coef + v * coef_stride + j, coef_stride, width, out + v * out_stride + i, out_stride, left <= 5), \
        v += width
#define PANELS(lines)                                                                                         \
    for (ptrdiff_t v = 0; v < n_vectors;) {                                                                   \
        ptrdiff_t left = n_vectors - v;                                                                       \
        if (left == 1) PANEL(lines, 1);                                                                       \
        else if (left == 2) PANEL(lines, 2);                                                                  \
        else if (left == 3 || left == 6) PANEL(lines, 3);                                                     \
        else if (left == 4) PANEL(lines, 4);                                                                  \
        else PANEL(lines, 5);                                                                                 \
    }
    enum { LINES = LANES == 8 ? 4 : 2, TOGETHER = 32 }; /* columns that stay cached while the outputs take turns */
    for (ptrdiff_t j = 0; j < count; j += TOGETHER) {
        ptrdiff_t i = 0, used = count - j < TOGETHER ? count - j : TOGETHER;
        for (; i + LINES * LANES <= length; i += LINES * LANES) PANELS(LINES)
        for (; i < length; i += LANES) PANELS(1)
    }
#undef PANELS
#undef PANEL
}

/* Four columns against `width` vectors. `width` is a constant at every call, so the sums stay in registers. */
TARGET INLINE void TYPED(dot_panel)(const STORED **x, const STORED **next, ptrdiff_t used, ptrdiff_t length,
                                    const double *vectors, ptrdiff_t vector_stride, int width, double *out,
                                    ptrdiff_t out_stride)
{
    VECTOR sums[4][4];
    UNROLLED for (int v = 0; v < width; v++) UNROLLED for (int a = 0; a < 4; a++) sums[v][a] = (VECTOR){0};
    for (ptrdiff_t line = 0; line < length; line += HGLM_PADDING) {
        if (next) TYPED(fetch)(next, line);
        UNROLLED for (int lane = 0; lane < HGLM_PADDING; lane += LANES) {
            UNROLLED for (int v = 0; v < width; v++) {
                VECTOR entries = AT(vectors + v * vector_stride + line + lane);
                UNROLLED for (int a = 0; a < 4; a++) sums[v][a] += entries * TYPED(widen)(x[a] + line + lane);
            }
        }
    }
    UNROLLED for (int v = 0; v < width; v++) NAMED(add_lane_sums)(sums[v], used, out + v * out_stride);
}

TARGET static void TYPED(dots)(const void *columns, ptrdiff_t stride, const ptrdiff_t *index, ptrdiff_t count,
                               ptrdiff_t length, const double *vectors, ptrdiff_t vector_stride,
                               ptrdiff_t n_vectors, double *out, ptrdiff_t out_stride)
{
#define PANEL(width, ahead)                                                                                   \
    TYPED(dot_panel)(x, ahead, count - j, length, vectors + v * vector_stride, vector_stride, width,          \
                     out + v * out_stride + j, out_stride)
    const int widest = LANES == 8 ? 4 : 2; /* AVX-512 has 32 registers, the others 16 */
    /* So many columns stay in the first cache, with one panel's vectors, while the panels take turns. */
    const ptrdiff_t together = 4 * (1 + 4096 / (length * (ptrdiff_t)sizeof(STORED) + 1));
    for (ptrdiff_t first = 0; first < count; first += together) {
        for (ptrdiff_t v = 0; v < n_vectors; v += widest) {
            for (ptrdiff_t j = first; j < first + together && j < count; j += 4) {
                const STORED *x[4], *next[4];
                TYPED(four_columns)(columns, stride, index, count, j, x);
                TYPED(four_columns)(columns, stride, index, count, j + (n_vectors > widest ? together : 4), next);
                if (v + widest < n_vectors) PANEL(widest, NULL);
                else if (v + 4 == n_vectors) PANEL(4, next);
                else if (v + 3 == n_vectors) PANEL(3, next);
                else if (v + 2 == n_vectors) PANEL(2, next);
                else PANEL(1, next);
            }
        }
    }
#undef PANEL
}

/* A panel's lines serve as columns too, since the matrix is symmetric. */
TARGET static void TYPED(mirrored_lines)(const void *panel, ptrdiff_t mirrored, ptrdiff_t count, const double *x,
                                         double *out)
{
    enum { WIDTH = HGLM_PANEL / LANES };
    const STORED *line = panel;
    VECTOR sums[WIDTH];
    UNROLLED for (int v = 0; v < WIDTH; v++) sums[v] = (VECTOR){0};
    for (ptrdiff_t j = 0; j < count; j++, line += HGLM_PANEL) {
        VECTOR across[2] = {0};
        for (size_t at = 0; at < HGLM_PANEL * sizeof(STORED); at += 64) PREFETCH((const char *)line + 4096 + at);
        UNROLLED for (int v = 0; v < WIDTH; v++) {
            VECTOR entries = TYPED(widen)(line + v * LANES);
            sums[v] += x[j] * entries, across[v % 2] += AT(x + mirrored + v * LANES) * entries;
        }
        if (j < mirrored) out[j] += NAMED(lane_sum)(across[0] + across[1]);
    }
    UNROLLED for (int v = 0; v < WIDTH; v++) AT(out + mirrored + v * LANES) += sums[v];
}

TARGET static double TYPED(weighted_square)(ptrdiff_t n, const void *column, const double *w)
{
    const STORED *x = column;
    double total = 0;
    SIMD_SUM(total) for (ptrdiff_t i = 0; i < n; i++) total += w[i] * x[i] * x[i];
    return total;
}

TARGET static void TYPED(weigh)(ptrdiff_t n, const void *column, const double *w, double *out)
{
    const STORED *x = column;
    SIMD for (ptrdiff_t i = 0; i < n; i++) out[i] = x[i] * w[i];
}

#undef TYPED
#undef STORED
