/* The link, loss, residual and curvature of a run of rows. */

TARGET static void NAMED(exp)(ptrdiff_t n, const double *x, double *out)
{
    SIMD for (ptrdiff_t i = 0; i < n; i++) out[i] = plain_exp(x[i]);
}

TARGET static void NAMED(log)(ptrdiff_t n, const double *x, double *out)
{
    SIMD for (ptrdiff_t i = 0; i < n; i++) out[i] = plain_log(x[i]);
}

TARGET static double NAMED(gaussian)(ptrdiff_t n, const double *y, const double *w, const double *eta,
                                     double *residual, double *curvature)
{
    double total = 0;
    SIMD_SUM(total) for (ptrdiff_t i = 0; i < n; i++) {
        double error = y[i] - eta[i];
        residual[i] = w[i] * error;
        curvature[i] = w[i];
        total += w[i] * error * error;
    }
    return total / 2;
}

/* The sum of w log(1 + odds), for odds up to 1. If all weights but zeros are equal, it takes one logarithm. */
TARGET INLINE double NAMED(sum_of_logs)(ptrdiff_t n, const double *w, const double *odds)
{
    double weight = 0, product = 1, unequal = 0, total = 0;
    for (ptrdiff_t i = 0; i < n && weight == 0; i++) weight = w[i];
    SIMD_PRODUCT(product, unequal) for (ptrdiff_t i = 0; i < n; i++) {
        double counts = w[i] == 0 ? 0 : 1;
        product *= 1 + counts * odds[i], unequal += fabs(w[i] - counts * weight);
    }
    if (unequal == 0) return weight * plain_log(product);
    SIMD_SUM(total) for (ptrdiff_t i = 0; i < n; i++) total += w[i] * plain_log(1 + odds[i]);
    return total;
}

TARGET static double NAMED(binomial)(ptrdiff_t n, const double *y, const double *w, const double *eta,
                                     double *residual, double *curvature)
{
    enum { RUN = 512 }; /* so many factors of up to 2 cannot overflow */
    double total = 0, odds[RUN];
    for (; n > 0; n -= RUN, y += RUN, w += RUN, eta += RUN, residual += RUN, curvature += RUN) {
        const ptrdiff_t count = n < RUN ? n : RUN;
        /* Working from the less likely class keeps both tails accurate. */
        SIMD for (ptrdiff_t i = 0; i < count; i++) odds[i] = plain_exp(-fabs(eta[i]));
        SIMD_SUM(total) for (ptrdiff_t i = 0; i < count; i++) {
            double likely = 1 / (1 + odds[i]), unlikely = odds[i] * likely;
            double surprise = eta[i] > 0 ? 1 - y[i] : y[i], signed_weight = eta[i] > 0 ? -w[i] : w[i];
            residual[i] = signed_weight * (surprise - unlikely);
            curvature[i] = w[i] * likely * unlikely;
            total += w[i] * surprise * fabs(eta[i]);
        }
        total += NAMED(sum_of_logs)(count, w, odds);
    }
    return total;
}

TARGET static double NAMED(poisson)(ptrdiff_t n, const double *y, const double *w, const double *eta,
                                    double *residual, double *curvature)
{
    double total = 0;
    SIMD_SUM(total) for (ptrdiff_t i = 0; i < n; i++) {
        double mean = plain_exp(eta[i]);
        residual[i] = w[i] * (y[i] - mean);
        curvature[i] = w[i] * mean;
        total += w[i] * (mean - y[i] * eta[i]);
    }
    return total;
}

TARGET static double NAMED(binomial_dual)(ptrdiff_t n, const double *y, const double *w, const double *eta,
                                          const double *residual, const double *inverse_w, double shrink)
{
    double total = 0;
    SIMD_SUM(total) for (ptrdiff_t i = 0; i < n; i++) {
        double move = shrink * residual[i] * inverse_w[i], event = y[i] - move, other = (1 - y[i]) + move;
        total += w[i] * (event * plain_log(fabs(event)) + other * plain_log(fabs(other)) + move * eta[i]);
    }
    return total;
}

TARGET static double NAMED(poisson_dual)(ptrdiff_t n, const double *y, const double *w, const double *eta,
                                         const double *residual, const double *inverse_w, double shrink)
{
    double total = 0;
    SIMD_SUM(total) for (ptrdiff_t i = 0; i < n; i++) {
        double move = shrink * residual[i] * inverse_w[i], mean = y[i] - move;
        total += w[i] * (mean * (plain_log(fabs(mean)) - 1) + move * eta[i]);
    }
    return total;
}
