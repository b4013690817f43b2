/* Reads the user's matrix where it lies, for one ELEMENT type. Centring comes first and in double
   precision, so a column whose mean dwarfs its spread loses nothing. */

#define TYPED(name) NAMED(JOIN(name, ELEMENT))

#define LOAD_LINE(from, to)                                                                                   \
    if (window->lines_are_columns) {                                                                          \
        double c = center[line], f = factor[line];                                                            \
        SIMD for (ptrdiff_t i = 0; i < items; i++) out[to] = (x[from] - c) * f;                               \
    } else {                                                                                                  \
        SIMD for (ptrdiff_t i = 0; i < items; i++) out[to] = (x[from] - center[i]) * factor[i];               \
    }

/* Columns that are turned into rows go several at a time, so that a store fills a cache line. */
#define ACROSS 8
#define LOAD_ACROSS(type)                                                                                     \
    const ELEMENT *x[ACROSS];                                                                                 \
    double c[ACROSS], f[ACROSS];                                                                              \
    UNROLLED for (int a = 0; a < ACROSS; a++)                                                                 \
        x[a] = TYPED(line_start)(window, line + a), c[a] = center[line + a], f[a] = factor[line + a];         \
    ptrdiff_t i = 0;                                                                                          \
    for (; !index && i + LANES <= items; i += LANES) {                                                        \
        UNROLLED for (int a = 0; a < ACROSS; a += LANES) {                                                    \
            VECTOR square[LANES];                                                                             \
            UNROLLED for (int b = a; b < a + LANES; b++) square[b - a] = (TYPED(widen)(x[b] + i) - c[b]) * f[b];\
            NAMED(transpose)(square);                                                                         \
            UNROLLED for (int b = 0; b < LANES; b++) NAMED(store_##type)(out + (i + b) * item_step + a, square[b]);\
        }                                                                                                     \
    }                                                                                                         \
    for (; i < items; i++) {                                                                                  \
        const ptrdiff_t at = index ? index[i] : i;                                                            \
        type row[ACROSS];                                                                                     \
        UNROLLED for (int a = 0; a < ACROSS; a++) row[a] = (type)((x[a][at] - c[a]) * f[a]);                  \
        memcpy(out + i * item_step, row, sizeof row);                                                         \
    }

#define DEFINE_LOAD(type)                                                                                     \
    TARGET static void TYPED(load_##type)(const Window *window, const double *center, const double *factor,   \
                                          type *out, ptrdiff_t line_step, ptrdiff_t item_step)                \
    {                                                                                                         \
        const ptrdiff_t items = window->items, *index = window->item_index;                                   \
        ptrdiff_t line = 0;                                                                                   \
        if (window->lines_are_columns && line_step == 1)                                                      \
            for (; line + ACROSS <= window->lines; line += ACROSS, out += ACROSS) { LOAD_ACROSS(type) }       \
        for (; line < window->lines; line++, out += line_step) {                                              \
            const ELEMENT *x = TYPED(line_start)(window, line);                                               \
            if (index && !window->lines_are_columns && line + 2 < window->lines)                              \
                TYPED(fetch_items)(TYPED(line_start)(window, line + 2), index, items);                        \
            if (index) { LOAD_LINE(index[i], i * item_step) }                                                 \
            else if (item_step != 1) { LOAD_LINE(i, i * item_step) }                                          \
            else { LOAD_LINE(i, i) }                                                                          \
        }                                                                                                     \
    }

TARGET INLINE const ELEMENT *TYPED(line_start)(const Window *window, ptrdiff_t line)
{
    return (const ELEMENT *)window->data + window->line_stride * (window->line_index ? window->line_index[line] : line);
}

/* The processor cannot foresee which of a row's entries are wanted. */
TARGET INLINE void TYPED(fetch_items)(const ELEMENT *x, const ptrdiff_t *index, ptrdiff_t items)
{
    for (ptrdiff_t i = 0; i < items; i++) PREFETCH(x + index[i]);
}

DEFINE_LOAD(double)
DEFINE_LOAD(float)

TARGET static void TYPED(moments)(const Window *window, const double *center, const double *w, const double *v,
                                  double *sums, double *squares, double *products)
{
    const ptrdiff_t items = window->items, lines = window->lines;
    if (window->lines_are_columns) {
        for (ptrdiff_t j = 0; j < lines; j++) {
            const ELEMENT *x = TYPED(line_start)(window, j);
            double c = center[j], sum = 0, square = 0, product = 0;
            VECTOR sum_lanes = {0}, square_lanes = {0}, product_lanes = {0};
            ptrdiff_t i = 0;
            for (; i + LANES <= items; i += LANES) {
                PREFETCH((const char *)(x + i) + 4096);
                VECTOR d = TYPED(widen)(x + i) - c, weighted = AT(w + i) * d;
                sum_lanes += weighted, square_lanes += weighted * d, product_lanes += AT(v + i) * d;
            }
            for (; i < items; i++) {
                double d = x[i] - c, weighted = w[i] * d;
                sum += weighted, square += weighted * d, product += v[i] * d;
            }
            sum += NAMED(lane_sum)(sum_lanes), square += NAMED(lane_sum)(square_lanes);
            product += NAMED(lane_sum)(product_lanes);
            sums[j] += sum, squares[j] += square, products[j] += product;
        }
        return;
    }
    for (ptrdiff_t i = 0; i < lines; i += 4) { /* four rows at a time, to touch the totals less often */
        const ELEMENT *x[4];
        double weight[4], entry[4];
        UNROLLED for (int a = 0; a < 4; a++) {
            int inside = i + a < lines;
            x[a] = TYPED(line_start)(window, inside ? i + a : i);
            weight[a] = inside ? w[i + a] : 0, entry[a] = inside ? v[i + a] : 0;
        }
        SIMD for (ptrdiff_t j = 0; j < items; j++) {
            double c = center[j], d0 = x[0][j] - c, d1 = x[1][j] - c, d2 = x[2][j] - c, d3 = x[3][j] - c;
            double w0 = weight[0] * d0, w1 = weight[1] * d1, w2 = weight[2] * d2, w3 = weight[3] * d3;
            sums[j] += (w0 + w1) + (w2 + w3);
            squares[j] += w0 * d0 + w1 * d1 + w2 * d2 + w3 * d3;
            products[j] += entry[0] * d0 + entry[1] * d1 + entry[2] * d2 + entry[3] * d3;
        }
    }
}

#undef DEFINE_LOAD
#undef LOAD_ACROSS
#undef ACROSS
#undef LOAD_LINE
#undef TYPED
#undef ELEMENT
