/* The link, loss, residual and curvature of a run of rows, in one loop. */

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

TARGET static double NAMED(binomial)(ptrdiff_t n, const double *y, const double *w, const double *eta,
                                     double *residual, double *curvature)
{
    double total = 0;
    SIMD_SUM(total) for (ptrdiff_t i = 0; i < n; i++) {
        /* Working from the less likely class keeps both tails accurate. */
        double size = fabs(eta[i]), odds = plain_exp(-size), likely = 1 / (1 + odds), unlikely = odds * likely;
        double surprise = eta[i] > 0 ? 1 - y[i] : y[i], signed_weight = eta[i] > 0 ? -w[i] : w[i];
        residual[i] = signed_weight * (surprise - unlikely);
        curvature[i] = w[i] * likely * unlikely;
        total += w[i] * (plain_log(1 + odds) + surprise * size);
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
