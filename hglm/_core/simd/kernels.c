/* Builds the kernel tables. A compiler without GNU vector extensions gets scalar code from the same source,
   and so does any other with -DHGLM_PLAIN_C. */
#include "kernels.h"

#include <math.h>
#include <stdint.h>
#include <string.h>

#if defined(__GNUC__) && !defined(HGLM_PLAIN_C)
#define INLINE static inline __attribute__((always_inline))
#define RARELY(condition) __builtin_expect(condition, 0)
#define PRAGMA(text) _Pragma(#text)
#define UNROLLED PRAGMA(GCC unroll 16)
#define SIMD PRAGMA(omp simd)
#define SIMD_SUM(...) PRAGMA(omp simd reduction(+ : __VA_ARGS__))
#define SIMD_PRODUCT(product, sum) PRAGMA(omp simd reduction(* : product) reduction(+ : sum))
#define PORTABLE_LANES 2
#else
#define INLINE static inline
#define RARELY(condition) (condition)
#define UNROLLED
#define SIMD
#define SIMD_SUM(...)
#define SIMD_PRODUCT(product, sum)
#define PORTABLE_LANES 1
#endif

#define PASTE(a, b) a##_##b
#define JOIN(a, b) PASTE(a, b)
#define QUOTE(a) #a
#define TEXT(a) QUOTE(a)
#define NAMED(name) JOIN(name, SET)

#include "kernels_math.h"

/* Called at the end of a run. After the last one, the fetches stay where they are. */
INLINE void next_run(Prefetch *ahead)
{
    if (ahead->lines-- > 0) ahead->end += ahead->stride;
    else ahead->pace = 0;
    ahead->next = ahead->end - ahead->size;
}

#define SET portable
#define TARGET
#define LANES PORTABLE_LANES
#include "kernels_set.h"

#if PORTABLE_LANES > 1 && defined(__x86_64__)
#include <immintrin.h>

#define SET avx2
#define TARGET __attribute__((target("avx2,fma")))
#define LANES 4
#include "kernels_set.h"

#define SET avx512
#define TARGET __attribute__((target("avx512f,avx512dq,avx512vl,avx512bw,avx2,fma")))
#define LANES 8
#include "kernels_set.h"
#endif

const Kernels *hglm_kernels(int rank)
{
#if PORTABLE_LANES > 1 && defined(__x86_64__)
    int avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
    int avx512 = avx2 && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
                 __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512bw");
    if (avx512 && rank-- == 0) return &table_avx512;
    if (avx2 && rank-- == 0) return &table_avx2;
#endif
    return rank == 0 ? &table_portable : NULL;
}
