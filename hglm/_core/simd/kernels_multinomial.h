/* The multinomial loss on a run of rows. The classes' vectors are `stride` apart. */

#define RUN 128 /* rows at a time, for the scratch space on the stack */
#define EACH_ROW SIMD for (ptrdiff_t i = 0; i < count; i++)
#define EACH_CLASS for (ptrdiff_t at = start; at < classes * stride; at += stride)

TARGET static double NAMED(multinomial)(ptrdiff_t n, ptrdiff_t classes, ptrdiff_t stride, const double *y,
                                        const double *w, const double *eta, double *residual, double *p)
{
    double total = 0;
    for (ptrdiff_t start = 0; start < n; start += RUN) {
        const ptrdiff_t count = n - start < RUN ? n - start : RUN;
        double largest[RUN], mass[RUN], fitted[RUN], excess[RUN];
        EACH_ROW largest[i] = eta[start + i], mass[i] = fitted[i] = excess[i] = 0;
        EACH_CLASS {
            EACH_ROW largest[i] = eta[at + i] > largest[i] ? eta[at + i] : largest[i];
        }
        EACH_CLASS {
            EACH_ROW {
                double below = eta[at + i] - largest[i], odds = plain_exp(below);
                p[at + i] = odds, mass[i] += odds, fitted[i] += y[at + i] * below;
            }
        }
        SIMD_SUM(total) for (ptrdiff_t i = 0; i < count; i++) {
            total += w[start + i] * (plain_log(mass[i]) - fitted[i]);
            mass[i] = 1 / mass[i];
        }
        EACH_CLASS {
            EACH_ROW p[at + i] *= mass[i], excess[i] += y[at + i] - p[at + i];
        }
        /* A row's residuals sum to 0, but for the rounding error of a class that is all but certain. */
        EACH_CLASS {
            EACH_ROW residual[at + i] = w[start + i] * ((y[at + i] - p[at + i]) - p[at + i] * excess[i]);
        }
    }
    return total;
}

TARGET static void NAMED(multinomial_curvature)(ptrdiff_t n, ptrdiff_t classes, ptrdiff_t stride, const double *w,
                                                const double *p, double *vectors)
{
    for (ptrdiff_t i = 0; i < n; i += LANES) {
        VECTOR mean = {0};
        for (ptrdiff_t at = i; at < classes * stride; at += stride) mean += AT(p + at) * AT(vectors + at);
        for (ptrdiff_t at = i; at < classes * stride; at += stride)
            AT(vectors + at) = AT(w + i) * AT(p + at) * (AT(vectors + at) - mean);
    }
}

TARGET static double NAMED(multinomial_dual)(ptrdiff_t n, const double *y, const double *w, const double *eta,
                                             const double *residual, const double *inverse_w, double shrink)
{
    double total = 0;
    SIMD_SUM(total) for (ptrdiff_t i = 0; i < n; i++) {
        double move = shrink * residual[i], mean = fabs(y[i] - move * inverse_w[i]);
        total += w[i] * mean * plain_log(mean) + move * eta[i];
    }
    return total;
}

#undef EACH_CLASS
#undef EACH_ROW
#undef RUN
