/* The hot loops that BLAS does not cover, compiled once for each instruction set and chosen at run time. */
#ifndef HGLM_KERNELS_H
#define HGLM_KERNELS_H

#include <stddef.h>

#if defined(__GNUC__) && !defined(HGLM_PLAIN_C)
#define PREFETCH(address) __builtin_prefetch(address, 0, 2)
#else
#define PREFETCH(address)
#endif

/* Packed columns are padded with zeros to a multiple of this, so that no loop needs a remainder. */
#define HGLM_PADDING 8

/* Between the lines of a tile. A constant lets the product kernel address them without registers. */
#define HGLM_TILE_SPACING 528

/* The rows in a panel of a symmetric matrix: three of the widest vectors of float32. */
#define HGLM_PANEL 48

/* Memory to fetch during a product, `pace` bytes in each iteration: from `next` to `end`, then `lines` more runs. */
typedef struct {
    const char *next, *end;
    ptrdiff_t size, stride, lines, pace;
} Prefetch;

/* A window on the user's matrix: `lines` contiguous runs of `items` numbers. The stride counts elements. */
typedef struct {
    const void *data;
    ptrdiff_t lines, items, line_stride;
    const ptrdiff_t *line_index, *item_index; /* which lines and items, or NULL for the first ones */
    int lines_are_columns;
} Window;

/* Reads one element type. `center` and `factor` have an entry for each column of the window. */
typedef struct {
    void (*load_double)(const Window *, const double *center, const double *factor, double *out,
                        ptrdiff_t line_step, ptrdiff_t item_step);
    void (*load_float)(const Window *, const double *center, const double *factor, float *out,
                       ptrdiff_t line_step, ptrdiff_t item_step);
    /* With d = x - center, adds the sums of w d, w d^2 and v d. It takes no index of items. */
    void (*moments)(const Window *, const double *center, const double *w, const double *v, double *sums,
                    double *squares, double *products);
    /* out += (x - center) coef, likewise. */
    void (*centred_product)(const Window *, const double *center, const double *coef, double *out);
} Reader;

/* Writes the weighted residual and curvature, and returns the loss less its constant term. */
typedef double (*RowLoss)(ptrdiff_t n, const double *y, const double *w, const double *eta, double *residual,
                          double *curvature);
/* Returns the sum of w (conjugate(m) + (y - m) eta), at the mean m = y - shrink * residual / w. */
typedef double (*RowDual)(ptrdiff_t n, const double *y, const double *w, const double *eta,
                          const double *residual, const double *inverse_w, double shrink);

/* Works on packed columns of one type. */
typedef struct {
    /* out += the sum over j of coef[j] * column index[j] */
    void (*combine)(const void *columns, ptrdiff_t stride, const ptrdiff_t *index, ptrdiff_t count,
                    ptrdiff_t length, const double *coef, double *out);
    /* The same for several vectors of coefficients, and as many outputs. */
    void (*combine_many)(const void *columns, ptrdiff_t stride, const ptrdiff_t *index, ptrdiff_t count,
                         ptrdiff_t length, const double *coef, ptrdiff_t coef_stride, ptrdiff_t n_vectors,
                         double *out, ptrdiff_t out_stride);
    /* out[v * out_stride + j] += column index[j] . vector v */
    void (*dots)(const void *columns, ptrdiff_t stride, const ptrdiff_t *index, ptrdiff_t count,
                 ptrdiff_t length, const double *vectors, ptrdiff_t vector_stride, ptrdiff_t n_vectors,
                 double *out, ptrdiff_t out_stride);
    /* w . x^2 */
    double (*weighted_square)(ptrdiff_t n, const void *x, const double *w);
    /* out = x * w */
    void (*weigh)(ptrdiff_t n, const void *x, const double *w, double *out);
    /* out += a panel's part of a symmetric matrix times x. Of its `count` lines, the first `mirrored` lie outside
       the diagonal block. */
    void (*mirrored_lines)(const void *panel, ptrdiff_t mirrored, ptrdiff_t count, const double *x, double *out);
} ColumnKernels;

typedef struct {
    const char *name;
    ptrdiff_t strip_rows, strip_bytes; /* the most of `out` that one step of a matrix product adds to */
    ColumnKernels columns[2]; /* float64, float32 */
    /* out += a b, where b and out are row-major with `columns` filling whole cache lines. The rows of a are
       HGLM_TILE_SPACING apart if a_depth is 1, and otherwise adjacent; they are read up to a multiple of 8. */
    void (*multiply_double)(ptrdiff_t rows, ptrdiff_t columns, ptrdiff_t depth, const double *a, ptrdiff_t a_depth,
                            const double *b, ptrdiff_t b_stride, double *out, ptrdiff_t out_stride, Prefetch *ahead);
    void (*multiply_float)(ptrdiff_t rows, ptrdiff_t columns, ptrdiff_t depth, const float *a, ptrdiff_t a_depth,
                           const float *b, ptrdiff_t b_stride, float *out, ptrdiff_t out_stride, Prefetch *ahead);
    /* The same, where row r of a is contiguous, at a_stride times index[r], or times r if index is NULL. */
    void (*multiply_picked_double)(ptrdiff_t rows, ptrdiff_t columns, ptrdiff_t depth, const double *a,
                                   ptrdiff_t a_stride, const ptrdiff_t *index, const double *b, ptrdiff_t b_stride,
                                   double *out, ptrdiff_t out_stride);
    void (*multiply_picked_float)(ptrdiff_t rows, ptrdiff_t columns, ptrdiff_t depth, const float *a,
                                  ptrdiff_t a_stride, const ptrdiff_t *index, const float *b, ptrdiff_t b_stride,
                                  float *out, ptrdiff_t out_stride);
    /* Line codes[i] of out gains weights[i] times line i. `width` fills whole cache lines. */
    void (*sum_by_code)(ptrdiff_t n, const int *codes, const double *weights, const double *lines, ptrdiff_t width,
                        double *out);
    /* out[v * out_stride] = x . vector v */
    void (*float_dots)(ptrdiff_t n, const float *x, ptrdiff_t count, const float *vectors, double *out,
                       ptrdiff_t out_stride);
    /* vector v -= scale * values[v * stride] * x */
    void (*subtract_multiples)(ptrdiff_t n, const float *x, ptrdiff_t count, const double *values, ptrdiff_t stride,
                               double scale, float *vectors);
    /* For one class of the multinomial: the sum of x p (falls - means); and falls -= scale x, means -= scale x p. */
    float (*class_gradient)(ptrdiff_t n, const float *x, const float *p, const float *falls, const float *means);
    void (*class_move)(ptrdiff_t n, const float *x, const float *p, float scale, float *falls, float *means);
    /* Like a RowLoss, for classes whose vectors are `stride` apart. It writes their probabilities p. */
    double (*multinomial)(ptrdiff_t n, ptrdiff_t classes, ptrdiff_t stride, const double *y, const double *w,
                          const double *eta, double *residual, double *p);
    /* Multiplies each row of the classes' vectors by w (diag(p) - p p'). */
    void (*multinomial_curvature)(ptrdiff_t n, ptrdiff_t classes, ptrdiff_t stride, const double *w, const double *p,
                                  double *vectors);
    void (*exp)(ptrdiff_t n, const double *x, double *out);
    void (*log)(ptrdiff_t n, const double *x, double *out);
    RowLoss gaussian, binomial, poisson;
    RowDual binomial_dual, poisson_dual, multinomial_dual; /* the last, for one class */
    Reader readers[3]; /* float64, float32, int8 */
} Kernels;

/* The rank-th best set that this processor runs, or NULL after the last, which is the portable one. */
const Kernels *hglm_kernels(int rank);

#endif
