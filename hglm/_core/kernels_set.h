/* One instruction set's table. kernels.c defines SET, TARGET and LANES before each inclusion. */

#include "kernels_columns.h"
#include "kernels_losses.h"

#define ELEMENT double
#include "kernels_reader.h"
#define ELEMENT float
#include "kernels_reader.h"
#define ELEMENT int8_t
#include "kernels_reader.h"

#define READER(type) {NAMED(load_double_##type), NAMED(load_float_##type), NAMED(moments_##type)}
static const Kernels NAMED(table) = {
    TEXT(SET),
    NAMED(combine),
    NAMED(dots),
    NAMED(add_product),
    NAMED(exp),
    NAMED(log),
    NAMED(gaussian),
    NAMED(binomial),
    NAMED(poisson),
    NAMED(binomial_dual),
    NAMED(poisson_dual),
    {READER(double), READER(float), READER(int8_t)},
};

#undef READER
#undef SET
#undef TARGET
#undef LANES
