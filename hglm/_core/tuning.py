"""Every number that picks a route or sets a tolerance, with its reason.

Nothing before the section on accuracy can change an answer by more than `tol`, only how it is reached. The
kernels read these values when they are imported, so trying another needs no rebuild.
"""

# The cost model's rates, in nominal nanoseconds; only ratios matter. `make bench ARGS=rates` measures them.

NS_PER_ENTRY = 0.5  # reading a double of a matrix that is not cached
NS_PER_PRODUCT = 0.08  # a multiply-add of packed columns with several vectors
NS_PER_CROSS = 0.07  # a multiply-add in a weighted Gram matrix
NS_PER_FLOP = 0.03  # half a multiply-add, in BLAS's matrix product
NS_PER_SPARSE_ENTRY = 1.0  # one indexed multiply-add
SCATTERING = 1.6  # how much longer one takes if it adds into a vector
NS_PER_COLUMN = 10.0  # the mispredicted end of a sparse column
NS_PER_ASSEMBLED = 30.0  # an entry of a sparse matrix that SciPy puts together
NS_PER_SLOT = 6.0  # a variable's share of the vector work in one iteration of conjugate gradients
NS_PER_ROW = 5.0  # a row of a compiled loss
NS_PER_CALLBACK, NS_PER_CALLBACK_ROW = 5e4, 50.0  # a loss written in NumPy

# Caches and threads.

TILE_BYTES = 400_000  # what a level-2 cache holds between two products
SHORTEST_TILE = 64  # rows; below it, adding up a vector's lanes takes as long as the product
LONGEST_TILE = 1008  # not a power of two, so that columns do not compete for cache sets
VIEW_TILE_ROWS = 120, 2040  # the same bounds, for a tile that is read in place
# If a product with every column costs at most so many with none, as with factors, all are measured together.
NEARLY_FIXED_COST = 4
ROWS_PER_CELL = 4  # of a tile, for a joint table of factors to be worth filling and adding up
SHORTEST_RUN, ROWS_PER_LEVEL = 1 << 16, 8  # for a run of coded rows to be worth a thread, and its own sums
SHARED_BLOCK_BYTES = 2_500_000  # a larger block has at least two tiles, for two threads
# Of the (column, response) pairs in use; above it, one matrix product beats one for each response.
SHARED_DENSITY = 0.3
WIDEST_PANEL = 96  # new rows of a Hessian in one pass; this many already hide the reading of the others
PANEL_ENTRIES = 4_000_000  # the most to hold, where each of those rows takes a vector over the data
SHORTEST_WAIT, LONGEST_WAIT = 12, 96  # sweeps that a tableau holds back: each slows reading a column...
ROWS_PER_WAIT = 24  # ...but speeds the update, and more so in a larger matrix
CROSS_TASK_SIZE = 8  # in shortest tasks, since each task of a Hessian has a whole panel of partial sums
SHORTEST_TASK = 6e4  # nominal nanoseconds; waking a thread takes about as long
MOST_TASKS = 16  # each has its own partial sums
SPINS = 40_000  # tries at a lock before sleeping; they bridge the gap between two jobs, as waking is slow

# Routes: which columns, which model, and when to rebuild it.

GAMMA = 0.01  # the share of the strong rule's margin that the Hessian rule adds, as in the paper
DEFERRAL_BOUND = 0.8  # on a correlation's change per unit of lambda; the strong rule assumes 1
FASTEST_RISE = 0.12  # of an entry lambda in one step; an extrapolation from further away rests on old checks
LONGEST_EXTRAPOLATION = 2.5  # in lengths of an earlier step; further out, a polynomial is no guide
# Shares of lambda. A group expected above CLOSE needs a row in the Hessian, and then all within reach get
# theirs. On tall data a pass is costly and the matrix small, so the reach is longer.
CLOSE, WIDE_REACH, TALL_REACH = 0.99, 0.975, 0.8
DESCENT_CLOSE = 0.97  # for descent, an idle member costs little, and a missed one several passes
# Without a Hessian: what is tracked, and what joins the products.
IMPLICIT_REACH, IMPLICIT_ADMISSION = 0.95, 0.98
IDLE_SHARE = 0.15  # of the members; once so many are far from entering, they slow every sweep and are dropped
SMALL_HESSIAN = 100  # variables; so few are always worth storing...
COSTLY_STEP = 5e5  # ...unless a step takes so many nominal nanoseconds, and descent would do
HESSIAN_MEMORY_SHARE = 0.125  # of the memory available
PRODUCTS_PER_STEP = 30.0  # that conjugate gradients are expected to need, until they have been tried
PRODUCTS_PER_CONDITION, MOST_FULLNESS = 12.0, 0.95  # more, as a lasso's active columns come to fill the rows
CACHED_PRODUCT = 4e5  # nominal nanoseconds; after a shorter product, the transposed one reads from the cache
PASSES_PER_STEP = 5.0  # the same, for coordinate descent
# Until conjugate gradients have been tried, what they are expected to need for each further pass of descent.
PRODUCTS_PER_PASS, FEWEST_PASSES = 5.0, 2
PRODUCTS_PER_SOLVE = 4.0  # with a tableau: two Newton steps, each also sized up
MOST_ENTERING = 0.125  # of the variables; a larger jump is a new block's first count, not a trend
STEPS_PER_PATH = 50.0  # over which least squares spreads the cost of its one Gram matrix
RENT_BEFORE_GRAM = 4.0  # a Hessian's first rows foretell this many times as many
MEMORY = 0.3  # the weight of the latest step in a running mean
STEPS_PER_BUILD = 8.0  # that a GLM's Hessian typically serves for
# Passes of arithmetic over a tableau for each net entry: its extension, and the sweeps in and out.
TURNOVER = 6.0
FACTORISATIONS = 2.0  # in a hard step of a grouped penalty
# The share of its cost that is blamed on a stale Hessian; a fresh one often needs it too.
FIRST_CORRECTION = 0.5
SLOW_CORRECTION = 4.0  # one that does not halve the residual foretells about this many more
# Variables whose own Hessian is stored; more are usually levels, and nearly orthogonal.
MOST_UNPENALISED = 300

FEWEST_CANDIDATES = 256  # fewer would be no cheaper to solve on
COLUMNS_PER_CANDIDATE = 20  # balances the work on a block against the passes that it saves
CANDIDATES_PER_ACTIVE = 4  # about as many will have tried to enter by the end of a stretch
ROWS_PER_ACTIVE = 4  # with more, the active columns are expected to double
CANDIDATE_ENTRIES = 1 << 24  # in a first block, to bound its memory
SQUARED_ACTIVE_PER_COLUMN = 8  # past this, a stretch's new Hessian costs more than packing every column once
# Once so many sparse columns are active, a pass beats choosing.
FEW_SPARSE, WIDEST_WHOLE_SPARSE = 200, 1 << 17
# Candidates are ranked by the last steps' trend, carried to this share of lambda.
TREND_STEPS, HORIZON = 4, 0.8
# When this many of the least likely candidates enter, choose again.
SENTINEL_SHARE, SENTINELS_ALLOWED = 0.4, 3
LONGEST_CHECKED = 32  # steps in a stretch; two cache lines of float32 correlations
COSTLY_CHECKED, COSTLY_ACTIVE = 12, 250  # with more active columns, redoing a step costs more than a pass
DEFERRED_ENTRIES = 1 << 21  # in a wide block of all the columns; a larger one leaves most checks to the pass
TABLE_ENTRIES = 1 << 26  # in the correlations, or the residuals, of one stretch
SOLUTION_ENTRIES = 1 << 21  # in the coefficients of one stretch
CORNERS_PER_LINE = 16  # float32 correlations in a cache line; fewer cost as much
# The error that a check may add to an entry lambda, as a share of lambda, for all but MOST_UNSURE columns.
LARGEST_ROUNDING, LARGEST_DISTANCE, MOST_UNSURE = 0.02, 0.06, 64
# Screening fails over a longer step, so it is broken up.
SHORTEST_RATIO, STONE_STRIDE, MOST_STONES = 0.7, 0.25, 50
STEPPING_STONE_TOL = 1e-3  # they only have to be good starts
MOST_KNOTS = 8  # between two lambdas of an adaptive grid
OVERSHOOT = 1e-3  # just past a knot, the change has happened and the next tangent knows of it

ROUNDED_TOL = 2e-5  # below it, the allowance for float32 columns would take up too much of tol
# In a block; least squares on a smaller one gains too little to give up exactness.
ROUNDED_QUADRATIC_ENTRIES = 1 << 22
ROUNDED_HESSIAN = 512  # variables; a smaller Hessian gains too little from float32 to give up exactness
CACHED_ENTRIES = 100_000  # a block this small is not bound by memory, so float32 gains nothing
GRAM_ALWAYS_PAYS, GRAM_MOST_COLUMNS = 300, 2500  # columns: for a few lambdas, and for a whole path
GRAM_FEWEST_ENTRIES = 10_000  # in X; on fewer, making the matrix takes longer than the fit
GRAM_FEW_LAMBDAS = 10  # so few may never need most of the columns
GRAM_ROWS_PER_COLUMN = 2  # with fewer, the square root saves less than it costs
FOLD_GRAM_ENTRIES = 1 << 26  # over all the folds
# How far a fold's own standardisation may be from the shared one, at little loss of digits.
SHARED_SHIFT, SHARED_SCALE = 10, 100
ROTATION_MOST_ROWS = 2000  # whose eigendecomposition takes a few seconds
WIDEST_SPREAD = 1e6  # of the columns' shares in the rows' Gram matrix, before small ones are lost in it
QR_MOST_COLUMNS, QR_MOST_ENTRIES = 1200, 1 << 26  # for an orthonormal basis, which is a copy of X
LARGEST_CONDITION = 1e7  # of a Gram matrix that Newton steps handle well
# In null losses: the squared sum of the coefficients, up to which a sparse Gram matrix gives the gap.
LARGEST_CANCELLATION = 1e6
SMALL_EXPANSION = 1 << 17  # entries; so few indicators are faster packed as numbers
GRAM_MOST_CODED = 800  # columns; with more, a sparse Gram matrix beats a dense square root
CELLS_PER_ROW, SMALL_TABLES = 4, 1 << 22  # cross tables may have so many entries for each row, or in all
# A sparse matrix becomes codes if it is long, and they are mostly used.
FEWEST_CODED_ROWS, ENTRIES_PER_CODED = 5000, 3
PACKED_OUTSIDE_MEMORY = 1 << 26  # bytes; of data outside memory, a block of every column may take no more
THIN_ROWS = 40  # entries, on average by entry; the Gram matrix of sparse rows this short costs a few passes
PACKED_MEMORY_SHARE = 0.25  # nor may any block of it take more of the memory available
# Bytes; a larger block of long columns is read in place, unless it is under half of X.
ALWAYS_PACKED = 1 << 25
SMALL_FILE = 1 << 25  # bytes; joblib maps any argument over 1 MB, and that is no reason to spare memory
# Bytes of a pass in one task: worth a thread, and quick to stop.
SMALLEST_PIECE, LARGEST_PIECE = 1 << 23, 1 << 24
LARGE_GROUP = 64  # columns; from here on, disjoint ones are orthonormalised in closed form
MOST_STREAMED_COLUMNS = 2000  # whose whole Gram matrix a streamed block will make

# The models' iterations.

MOST_ROUNDS = 30  # of Newton steps; then the solver looks at the data again, and at whether this model pays
SWEEPS_PER_VARIABLE = 10  # in one solve; only cycling among ties could need more
MOST_ITERATIONS = 100  # of conjugate gradients, before the support is looked at again
MOST_PASSES = 200  # of coordinate descent, likewise
SECANT_STEPS, SECANT_TOL = 50, 1e-7  # for a group's size, where its curvatures differ; three usually do
PLAIN_PASSES = 2  # before its iterates follow a pattern that can be extrapolated
FEW_ITERATIONS = 4  # even a fresh factorisation needs about this many, since a group's curvature moves
NEGLIGIBLE_MEANS = 1e-6  # the columns' sum of squared means, below which centring them gains nothing
CYCLES = 2  # of conjugate gradients and projection, in one Newton step
FORCING = 0.1  # the share of its residual that a Newton step may leave, since the support may yet change
FINAL_SHARE = 0.9  # of the model's tolerance, so that the last step does not just miss it
# As shares of the diagonal.
LEAST_DAMPING, FIRST_DAMPING, MOST_DAMPING, DAMPING_FACTOR = 1e-12, 1e-3, 1e6, 8.0
# A model is solved to a share of the residual that tol allows, and of the one that it starts from. With a
# Hessian accuracy is cheap; with products on the data it is costly.
CHEAP_MODEL_SHARE, CHEAP_REDUCTION = 0.1, 0.1
COSTLY_MODEL_SHARE, COSTLY_REDUCTION = 1.4, 0.5
# The worst group's residual overstates the gap more, and so does the worst that a pass of descent has met.
LOOSE_MODEL_SHARE = 3.0
MODEL_ERROR = 0.02  # the share of a GLM's residual that its quadratic model typically gets wrong
ARMIJO, HALVINGS = 0.1, 120  # a line search; with no curvature, a step can be 1e14 times too long
PATIENCE, PROGRESS = 12, 0.99  # corrections that may pass without the residual falling to this share
CONCAVE_PATIENCE = 1000  # where a branch of a concave path ends, the residual grows all the way to the next
LEAST_REWEIGHTING, MOST_REWEIGHTING = 0.02, 4.0  # of the way from a linearised penalty to its new tangent
IDLE_BEFORE_REBUILD = 4  # of those, before the Hessian is suspected
MOST_UNPENALISED_STEPS = 20  # Newton's method needs one or two, unless there is no finite optimum
UNPENALISED_REDUCTION = 1e-6  # of the residual, in one of those; Newton's method gains no more
SMALL_SHIFT = 1e-3  # moving the intercept this far by a linearised residual errs by the square of it

# Accuracy: what tol means.

GAP_SHARE = 0.99  # of tol, so that a recomputed gap passes too
UNPENALISED_SCALE = 0.01  # of the null correlations; stands in for lambda in the KKT test at 0
GAIN_SHARE = 3e-3  # of tol, that a further Newton step may promise
FLAT_SHARE = 1e-8  # a promise below this share is not worth a step of any length
LONGEST_MOVE = 0.2  # times sqrt(tol) times the largest coefficient; the default is then within about 1%
SOLVED_SHARE = 0.02  # of tol times lambda; least squares that is so near needs no look at its next step
LEAST_SETTLED_SHARE = 1e-3  # however weak the ridge term, a residual need be no smaller than this
DUPLICATE_MARGIN = 1.5  # a violator this little beyond the active columns' residual may be their copy
ROUNDING_SHARE = 0.25  # of tol, that the allowance for float32 columns may take
NULL_TOL = 1e-10  # lambda_max, and with it the whole grid, rests on the null model
UNPENALISED_TOL = 1e-9  # users compare lambda = 0 with least squares or glm, to many digits
STALE_MARGIN = 1.3  # on the concavity, for an earlier Hessian to vouch for local convexity
# With no finite optimum, the fit runs on as a ridge term is weakened. These are shares of the null loss.
RIDGE_APPROACH, RIDGE_TRIALS = (1e-2, 1e-4, 1e-6), (1e-8, 1e-10)
RUNAWAY_REACH = 10.0  # times the move between the trials; a finite optimum would have been passed by then
SUSPECT_SPREAD = 12.0  # of eta; rows that differ by less cannot have been fitted perfectly
RUNAWAY_ETA, RUNAWAY_GROWTH = 1.0, 0.05  # between the trials: of a row's eta, and of a coefficient's size
RUNAWAY_LOSS = 1e-4  # the share of the null loss that holding such coefficients may cost

# Rounding error: a few hundred ulps, as shares of what each is measured against.

TINY = 1e-300
NOISE = 1e-14  # in a correlation, of the null residual's norm
OBJECTIVE_NOISE = 1e-13  # of the null loss
# An unpenalised correlation this small counts as 0; its effect on the gap is less still.
FEASIBLE_RESIDUAL = 1e-9
FEASIBLE_SHARE = 1e-3  # of tol, likewise; it moves the gap by itself times the error in its coefficient
STALL_RESIDUAL = 1e-7  # a solve that stalls below this may blame rounding: it is the root of NOISE
SMALLEST_TOL = 1e-7  # a step that has stalled there may stand with a gap up to this, whatever tol is
DOUBTFUL_RISE = 1e-8  # of the null loss; cancellation in eta, or in a tiny loss, can fake this much
FLAT_LOSS = 1e-10  # of the null loss; a smaller rise along a long move is no rise
TIE = 1e-9  # of the penalty's derivative; a violation this small is a duplicate's
SAFE_PIVOT = 1e-5  # of the diagonal entry; below it, a tableau's own error could pass for a pivot
LEAST_PIVOT, PIVOT_GROWTH = 1e-12, 1e-3  # below it, and more for a long direction, the others span a variable
# The last three, for a tableau in float32; and the tie for a variable whose pivot is not safe.
ROUNDED_TIE, ROUNDED_SAFE_PIVOT, ROUNDED_LEAST_PIVOT, ROUNDED_DUPLICATE_TIE = 1e-7, 1e-3, 1e-5, 1e-4
NEGLIGIBLE_MOVE = 1e-7  # along a flat direction, of the entering variable's
LEAST_CURVATURE = 1e-14  # of the largest, so that noise in a gradient cannot become a long step
ROUNDED_CURVATURE = 1e-5  # of a sum of float32 terms that cancel; less may be rounding error
JITTER = 1e-9  # on a diagonal before factorising: multinomial intercepts, and dummy traps, are singular
RANK_TOL = 1e-12  # of a QR factor's largest pivot
NEARLY_DEPENDENT = 1e-4  # likewise; the square of a smaller one is too near a Hessian's rounding error
GROUP_RANK_TOL = 1e-11  # of a group's largest eigenvalue
CONSTANT_VARIANCE = 1e-13  # of the second moment that it was taken from
CONSTANT_ULPS = 8  # a column whose spread is so few units in the last place of its mean is constant
