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
    int32_t bytes;
    memcpy(&bytes, x, sizeof bytes);
    return (VECTOR)_mm256_cvtepi32_pd(_mm_cvtepi8_epi32(_mm_cvtsi32_si128(bytes)));
#elif LANES == 2
    return (VECTOR){x[0], x[1]};
#else
    return x[0];
#endif
}

TARGET INLINE void NAMED(store_double)(double *out, VECTOR v) { AT(out) = v; }

TARGET INLINE void NAMED(store_float)(float *out, VECTOR v)
{
#if LANES == 8
    _mm256_storeu_ps(out, _mm512_cvtpd_ps(v));
#elif LANES == 4
    _mm_storeu_ps(out, _mm256_cvtpd_ps(v));
#elif LANES == 2
    out[0] = (float)v[0], out[1] = (float)v[1];
#else
    out[0] = (float)v;
#endif
}

TARGET INLINE void NAMED(transpose)(VECTOR v[LANES])
{
#if LANES == 8
#define LOW(a, b) _mm512_permutex2var_pd(a, _mm512_setr_epi64(0, 8, 1, 9, 2, 10, 3, 11), b)
#define HIGH(a, b) _mm512_permutex2var_pd(a, _mm512_setr_epi64(4, 12, 5, 13, 6, 14, 7, 15), b)
    UNROLLED for (int round = 0; round < 3; round++) { /* each interleaves the first four with the last */
        VECTOR old[LANES];
        UNROLLED for (int a = 0; a < LANES; a++) old[a] = v[a];
        UNROLLED for (int a = 0; a < 4; a++) v[2 * a] = LOW(old[a], old[a + 4]), v[2 * a + 1] = HIGH(old[a], old[a + 4]);
    }
#undef LOW
#undef HIGH
#elif LANES == 4
    VECTOR even_01 = _mm256_unpacklo_pd(v[0], v[1]), odd_01 = _mm256_unpackhi_pd(v[0], v[1]);
    VECTOR even_23 = _mm256_unpacklo_pd(v[2], v[3]), odd_23 = _mm256_unpackhi_pd(v[2], v[3]);
    v[0] = _mm256_permute2f128_pd(even_01, even_23, 0x20), v[1] = _mm256_permute2f128_pd(odd_01, odd_23, 0x20);
    v[2] = _mm256_permute2f128_pd(even_01, even_23, 0x31), v[3] = _mm256_permute2f128_pd(odd_01, odd_23, 0x31);
#elif LANES == 2
    VECTOR even = {v[0][0], v[1][0]}, odd = {v[0][1], v[1][1]};
    v[0] = even, v[1] = odd;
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

/* out[a] += the sum of v[a]'s lanes, for the first `used` of four. Together they take a third of the shuffles. */
TARGET INLINE void NAMED(add_lane_sums)(const VECTOR v[4], ptrdiff_t used, double *out)
{
#if LANES >= 4
    if (used >= 4) {
#if LANES == 8
        VECTOR low = _mm512_unpacklo_pd(v[0], v[1]) + _mm512_unpackhi_pd(v[0], v[1]);
        VECTOR high = _mm512_unpacklo_pd(v[2], v[3]) + _mm512_unpackhi_pd(v[2], v[3]);
        VECTOR halves = _mm512_shuffle_f64x2(low, high, 0x88) + _mm512_shuffle_f64x2(low, high, 0xdd);
        halves = _mm512_shuffle_f64x2(halves, halves, 0xd8);
        __m256d sums = _mm512_castpd512_pd256(halves) + _mm512_extractf64x4_pd(halves, 1);
#else
        VECTOR low = _mm256_hadd_pd(v[0], v[1]), high = _mm256_hadd_pd(v[2], v[3]);
        __m256d sums = _mm256_permute2f128_pd(low, high, 0x20) + _mm256_permute2f128_pd(low, high, 0x31);
#endif
        _mm256_storeu_pd(out, _mm256_loadu_pd(out) + sums);
        return;
    }
#endif
    UNROLLED for (int a = 0; a < 4; a++) if (a < used) out[a] += NAMED(lane_sum)(v[a]);
}

TARGET static void NAMED(sum_by_code)(ptrdiff_t n, const int *codes, const double *weights, const double *lines,
                                      ptrdiff_t width, double *out)
{
    for (ptrdiff_t i = 0; i < n; i++, lines += width) {
        double *sums = out + codes[i] * width, weight = weights[i];
        for (ptrdiff_t j = 0; j < width; j += LANES) AT(sums + j) += weight * AT(lines + j);
    }
}
