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

/* The four lines from `line` on, the first repeating past the end; and what to fetch while each is read. */
TARGET INLINE void TYPED(four_lines)(const Window *window, ptrdiff_t line, const ELEMENT **x, const ELEMENT **next)
{
    const int is_long = window->items * sizeof(ELEMENT) > 8192;
    UNROLLED for (int a = 0; a < 4; a++) {
        x[a] = TYPED(line_start)(window, line + a < window->lines ? line + a : line);
        next[a] = x[a] + 1024 / sizeof(ELEMENT);
        if (!is_long && line + a + 8 < window->lines) next[a] = TYPED(line_start)(window, line + a + 8);
    }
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
        for (ptrdiff_t j = 0; j < lines; j += 4) { /* four at a time, to hide the sums' latency */
            const ptrdiff_t used = lines - j < 4 ? lines - j : 4;
            const ELEMENT *x[4], *next[4];
            double c[4];
            VECTOR sum[4] = {0}, square[4] = {0}, product[4] = {0};
            TYPED(four_lines)(window, j, x, next);
            UNROLLED for (int a = 0; a < 4; a++) c[a] = center[a < used ? j + a : j];
            ptrdiff_t i = 0;
            for (; i + LANES <= items; i += LANES) {
                UNROLLED for (int a = 0; a < 4; a++) {
                    PREFETCH(next[a] + i);
                    VECTOR d = TYPED(widen)(x[a] + i) - c[a], weighted = AT(w + i) * d;
                    sum[a] += weighted, square[a] += weighted * d, product[a] += AT(v + i) * d;
                }
            }
            NAMED(add_lane_sums)(sum, used, sums + j), NAMED(add_lane_sums)(square, used, squares + j);
            NAMED(add_lane_sums)(product, used, products + j);
            for (; i < items; i++) {
                for (int a = 0; a < used; a++) {
                    double d = x[a][i] - c[a], weighted = w[i] * d;
                    sums[j + a] += weighted, squares[j + a] += weighted * d, products[j + a] += v[i] * d;
                }
            }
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
        ptrdiff_t j = 0;
        for (; j + LANES <= items; j += LANES) {
            VECTOR c = AT(center + j), sum = AT(sums + j), square = AT(squares + j), product = AT(products + j);
            UNROLLED for (int a = 0; a < 4; a++) {
                VECTOR d = TYPED(widen)(x[a] + j) - c, weighted = weight[a] * d;
                sum += weighted, square += weighted * d, product += entry[a] * d;
            }
            AT(sums + j) = sum, AT(squares + j) = square, AT(products + j) = product;
        }
        for (; j < items; j++) {
            UNROLLED for (int a = 0; a < 4; a++) {
                double d = x[a][j] - center[j], weighted = weight[a] * d;
                sums[j] += weighted, squares[j] += weighted * d, products[j] += entry[a] * d;
            }
        }
    }
}

TARGET static void TYPED(centred_product)(const Window *window, const double *center, const double *coef, double *out)
{
    const ptrdiff_t items = window->items, lines = window->lines, whole = items - items % LANES;
    for (ptrdiff_t line = 0; line < lines; line += 4) {
        const ELEMENT *x[4], *next[4];
        const ptrdiff_t used = lines - line < 4 ? lines - line : 4;
        TYPED(four_lines)(window, line, x, next);
        if (window->lines_are_columns) {
            double c[4], b[4];
            UNROLLED for (int a = 0; a < 4; a++)
                c[a] = center[a < used ? line + a : line], b[a] = a < used ? coef[line + a] : 0;
            for (ptrdiff_t i = 0; i < whole; i += LANES) {
                VECTOR sum = AT(out + i);
                UNROLLED for (int a = 0; a < 4; a++) {
                    PREFETCH(next[a] + i);
                    sum += (TYPED(widen)(x[a] + i) - c[a]) * b[a];
                }
                AT(out + i) = sum;
            }
            for (ptrdiff_t i = whole; i < items; i++)
                UNROLLED for (int a = 0; a < 4; a++) out[i] += (x[a][i] - c[a]) * b[a];
        } else {
            VECTOR sums[4] = {0};
            for (ptrdiff_t j = 0; j < whole; j += LANES) {
                UNROLLED for (int a = 0; a < 4; a++) {
                    PREFETCH(next[a] + j);
                    sums[a] += (TYPED(widen)(x[a] + j) - AT(center + j)) * AT(coef + j);
                }
            }
            NAMED(add_lane_sums)(sums, used, out + line);
            for (ptrdiff_t j = whole; j < items; j++)
                for (int a = 0; a < used; a++) out[line + a] += (x[a][j] - center[j]) * coef[j];
        }
    }
}

#undef DEFINE_LOAD
#undef LOAD_ACROSS
#undef ACROSS
#undef LOAD_LINE
#undef TYPED
#undef ELEMENT
