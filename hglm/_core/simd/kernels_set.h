/* One instruction set's table. kernels.c defines SET, TARGET and LANES before each inclusion. */

#include "kernels_losses.h"
#include "kernels_vector.h"
#include "kernels_descent.h"
#include "kernels_multinomial.h"

#define STORED double
#include "kernels_columns.h"
#define STORED float
#include "kernels_columns.h"

#define ELEMENT double
#include "kernels_reader.h"
#define ELEMENT float
#include "kernels_reader.h"
#define ELEMENT int8_t
#include "kernels_reader.h"
#undef AT
#undef VECTOR

#define STRIP (LANES == 8 ? 8 : 4) /* times three vectors, nearly all the registers */
#define REAL double
#include "kernels_multiply.h"
#define REAL float
#include "kernels_multiply.h"

#define COLUMNS(type)                                                                                         \
    {NAMED(combine_##type), NAMED(combine_many_##type), NAMED(dots_##type), NAMED(weighted_square_##type),    \
     NAMED(weigh_##type), NAMED(mirrored_lines_##type)}
#define READER(type)                                                                                          \
    {NAMED(load_double_##type), NAMED(load_float_##type), NAMED(moments_##type), NAMED(centred_product_##type)}
static const Kernels NAMED(table) = {
    TEXT(SET),
    STRIP,
    3 * 8 * LANES,
    {COLUMNS(double), COLUMNS(float)},
    NAMED(multiply_double),
    NAMED(multiply_float),
    NAMED(multiply_picked_double),
    NAMED(multiply_picked_float),
    NAMED(sum_by_code),
    NAMED(float_dots),
    NAMED(subtract_multiples),
    NAMED(class_gradient),
    NAMED(class_move),
    NAMED(multinomial),
    NAMED(multinomial_curvature),
    NAMED(exp),
    NAMED(log),
    NAMED(gaussian),
    NAMED(binomial),
    NAMED(poisson),
    NAMED(binomial_dual),
    NAMED(poisson_dual),
    NAMED(multinomial_dual),
    {READER(double), READER(float), READER(int8_t)},
};

#undef STRIP
#undef COLUMNS
#undef READER
#undef SET
#undef TARGET
#undef LANES
