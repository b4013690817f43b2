/* Products with a scattered subset of packed columns, which BLAS could only do after a copy. */

#define VECTOR NAMED(Vector)
#if LANES > 1
typedef double VECTOR __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
#else
typedef double VECTOR;
#endif
#define AT(address) (*(VECTOR *)(address))

TARGET INLINE double NAMED(lane_sum)(VECTOR v)
{
#if LANES == 8
    typedef double Half __attribute__((vector_size(32)));
    Half half = (Half){v[0], v[1], v[2], v[3]} + (Half){v[4], v[5], v[6], v[7]};
    return (half[0] + half[2]) + (half[1] + half[3]);
#elif LANES == 4
    return (v[0] + v[2]) + (v[1] + v[3]);
#elif LANES == 2
    return v[0] + v[1];
#else
    return v;
#endif
}

/* The four columns from position j on; the last one repeats past the end. */
TARGET INLINE void NAMED(four_columns)(const double *columns, ptrdiff_t stride, const ptrdiff_t *index,
                                       ptrdiff_t count, ptrdiff_t j, const double **found)
{
    UNROLLED for (int a = 0; a < 4; a++) found[a] = columns + stride * index[j + a < count ? j + a : count - 1];
}

TARGET static void NAMED(combine)(const double *columns, ptrdiff_t stride, const ptrdiff_t *index,
                                  ptrdiff_t count, ptrdiff_t length, const double *coef, double *out)
{
    for (ptrdiff_t j = 0; j < count; j += 4) {
        const double *x[4], *next[4];
        double c[4];
        NAMED(four_columns)(columns, stride, index, count, j, x);
        NAMED(four_columns)(columns, stride, index, count, j + 4, next);
        UNROLLED for (int a = 0; a < 4; a++) c[a] = j + a < count ? coef[j + a] : 0;
        for (ptrdiff_t line = 0; line < length; line += HGLM_PADDING) {
            UNROLLED for (int a = 0; a < 4; a++) PREFETCH(next[a] + line);
            UNROLLED for (int lane = 0; lane < HGLM_PADDING; lane += LANES) {
                ptrdiff_t i = line + lane;
                AT(out + i) = AT(out + i) + c[0] * AT(x[0] + i) + c[1] * AT(x[1] + i) + c[2] * AT(x[2] + i) +
                              c[3] * AT(x[3] + i);
            }
        }
    }
}

/* Four columns against `width` vectors. `width` is a constant at every call, so the sums stay in registers. */
TARGET INLINE void NAMED(dot_panel)(const double **x, const double **next, ptrdiff_t used, ptrdiff_t length,
                                    const double *vectors, ptrdiff_t vector_stride, int width, double *out,
                                    ptrdiff_t out_stride)
{
    VECTOR sums[4][4];
    UNROLLED for (int v = 0; v < width; v++) UNROLLED for (int a = 0; a < 4; a++) sums[v][a] = (VECTOR){0};
    for (ptrdiff_t line = 0; line < length; line += HGLM_PADDING) {
        if (next) UNROLLED for (int a = 0; a < 4; a++) PREFETCH(next[a] + line);
        UNROLLED for (int lane = 0; lane < HGLM_PADDING; lane += LANES) {
            UNROLLED for (int v = 0; v < width; v++) {
                VECTOR entries = AT(vectors + v * vector_stride + line + lane);
                UNROLLED for (int a = 0; a < 4; a++) sums[v][a] += entries * AT(x[a] + line + lane);
            }
        }
    }
    UNROLLED for (int v = 0; v < width; v++) UNROLLED for (int a = 0; a < 4; a++)
        if (a < used) out[v * out_stride + a] += NAMED(lane_sum)(sums[v][a]);
}

TARGET static void NAMED(dots)(const double *columns, ptrdiff_t stride, const ptrdiff_t *index, ptrdiff_t count,
                               ptrdiff_t length, const double *vectors, ptrdiff_t vector_stride,
                               ptrdiff_t n_vectors, double *out, ptrdiff_t out_stride)
{
#define PANEL(width, ahead)                                                                                   \
    NAMED(dot_panel)(x, ahead, count - j, length, vectors + v * vector_stride, vector_stride, width,          \
                     out + v * out_stride + j, out_stride), v += width
    const int widest = LANES == 8 ? 4 : 2; /* AVX-512 has 32 registers, the others 16 */
    for (ptrdiff_t j = 0; j < count; j += 4) {
        const double *x[4], *next[4];
        ptrdiff_t v = 0;
        NAMED(four_columns)(columns, stride, index, count, j, x);
        NAMED(four_columns)(columns, stride, index, count, j + 4, next);
        while (v + widest < n_vectors) PANEL(widest, NULL);
        if (v + 4 == n_vectors) PANEL(4, next);
        else if (v + 3 == n_vectors) PANEL(3, next);
        else if (v + 2 == n_vectors) PANEL(2, next);
        else if (v + 1 == n_vectors) PANEL(1, next);
    }
#undef PANEL
}

TARGET static void NAMED(add_product)(ptrdiff_t n, double scale, const double *x, const double *w, double *out)
{
    SIMD for (ptrdiff_t i = 0; i < n; i++) out[i] += scale * x[i] * w[i];
}

#undef AT
#undef VECTOR
