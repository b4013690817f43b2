/* exp and log without branches or calls, so that loops over them vectorise. Both are good to a few ulp. */

#ifdef __FAST_MATH__
#error "-ffast-math would simplify away the rounding that plain_exp relies on"
#endif

#define LN2_HIGH 6.93147180369123816490e-01
#define LN2_LOW 1.90821492927058770002e-10
#define SMALLEST 1e-300

INLINE uint64_t bits_of(double x)
{
    uint64_t bits;
    memcpy(&bits, &x, sizeof bits);
    return bits;
}

INLINE double double_of(uint64_t bits)
{
    double x;
    memcpy(&x, &bits, sizeof x);
    return x;
}

/* Saturates beyond +-690 instead of overflowing, so that a zero weight still cancels it. */
INLINE double plain_exp(double x)
{
    const double rounder = 6755399441055744.0; /* 1.5 * 2^52: adding it leaves an integer in the low bits */
    x = x < -690.0 ? -690.0 : x;
    x = x > 690.0 ? 690.0 : x;
    double shifted = x * 1.4426950408889634 + rounder, power = shifted - rounder;
    double r = (x - power * LN2_HIGH) - power * LN2_LOW, r2 = r * r;
    double even = 1.0 / 479001600, odd = 1.0 / 6227020800;
    even = even * r2 + 1.0 / 3628800, odd = odd * r2 + 1.0 / 39916800;
    even = even * r2 + 1.0 / 40320, odd = odd * r2 + 1.0 / 362880;
    even = even * r2 + 1.0 / 720, odd = odd * r2 + 1.0 / 5040;
    even = even * r2 + 1.0 / 24, odd = odd * r2 + 1.0 / 120;
    even = even * r2 + 1.0 / 2, odd = odd * r2 + 1.0 / 6;
    return (1.0 + (r + r2 * (even + r * odd))) * double_of((bits_of(shifted) + 1023) << 52);
}

/* For finite x; anything below SMALLEST counts as SMALLEST, which makes 0 log 0 zero. */
INLINE double plain_log(double x)
{
    const uint64_t root_half = 0x3fe6a09e667f3bcdULL, one = 0x3ff0000000000000ULL;
    uint64_t bits = bits_of(x < SMALLEST ? SMALLEST : x) + (one - root_half);
    double power = double_of((bits >> 52) | 0x4330000000000000ULL) - (4503599627370496.0 + 1023);
    double mantissa = double_of((bits & 0x000fffffffffffffULL) + root_half);
    double s = (mantissa - 1) / (mantissa + 1), s2 = s * s, s4 = s2 * s2; /* log m = 2 atanh s */
    double low = 2.0 / 19, high = 2.0 / 21;
    low = low * s4 + 2.0 / 15, high = high * s4 + 2.0 / 17;
    low = low * s4 + 2.0 / 11, high = high * s4 + 2.0 / 13;
    low = low * s4 + 2.0 / 7, high = high * s4 + 2.0 / 9;
    low = low * s4 + 2.0 / 3, high = high * s4 + 2.0 / 5;
    return power * LN2_HIGH + (2 * s + (s * s2 * (low + s2 * high) + power * LN2_LOW));
}
