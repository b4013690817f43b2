/* The set's vector of doubles. */

#define VECTOR NAMED(Vector)
#if LANES > 1
typedef double VECTOR __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
#else
typedef double VECTOR;
#endif
#define AT(address) (*(VECTOR *)(address))

TARGET INLINE VECTOR NAMED(widen_double)(const double *x) { return AT(x); }

TARGET INLINE VECTOR NAMED(widen_float)(const float *x)
{
#if LANES == 8
    return (VECTOR)_mm512_cvtps_pd(_mm256_loadu_ps(x));
#elif LANES == 4
    return (VECTOR)_mm256_cvtps_pd(_mm_loadu_ps(x));
#elif LANES == 2
    return (VECTOR){x[0], x[1]};
#else
    return x[0];
#endif
}

TARGET INLINE VECTOR NAMED(widen_int8_t)(const int8_t *x)
{
#if LANES == 8
    return (VECTOR)_mm512_cvtepi32_pd(_mm256_cvtepi8_epi32(_mm_loadl_epi64((const __m128i *)x)));
#elif LANES == 4
    return (VECTOR){x[0], x[1], x[2], x[3]};
#elif LANES == 2
    return (VECTOR){x[0], x[1]};
#else
    return x[0];
#endif
}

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

/* Eight rows of a symmetric matrix's upper triangle, right of their diagonal block, serve as eight columns too. */
TARGET static void NAMED(mirrored_rows)(const double *rows, ptrdiff_t stride, ptrdiff_t length, const double *x,
                                        double *out)
{
    VECTOR sums[HGLM_PADDING];
    double head[HGLM_PADDING];
    ptrdiff_t i = HGLM_PADDING;
    UNROLLED for (int r = 0; r < HGLM_PADDING; r++) sums[r] = (VECTOR){0}, head[r] = x[r];
    for (; i + LANES <= length; i += LANES) {
        VECTOR total = AT(out + i), tail = AT(x + i);
        UNROLLED for (int r = 0; r < HGLM_PADDING; r++) {
            VECTOR entries = AT(rows + r * stride + i);
            total += head[r] * entries, sums[r] += tail * entries;
        }
        AT(out + i) = total;
    }
    for (int r = 0; r < HGLM_PADDING; r++) {
        out[r] += NAMED(lane_sum)(sums[r]);
        for (ptrdiff_t j = i; j < length; j++)
            out[r] += rows[r * stride + j] * x[j], out[j] += rows[r * stride + j] * head[r];
    }
}
