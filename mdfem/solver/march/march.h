/* What Python and the compiled loop share. cffi reads this file too, so it holds only
   plain declarations. Times are in s. Nodal rows are `stride` long. */

typedef struct { long count; double *values; } List;

/* A kernel or a loop over the edges, with its arguments. It may be absent. */
typedef struct {
    void *function;
    long count;
    void *arguments[12];
    double *result;
} Call;

typedef struct { long count; Call *calls; } Calls;

/* The control of the steps. Members are named as in the classes of Python. */

typedef struct {
    List stops, switches, limited_at, limits, within;
    double centred_from;
} Forcing;

typedef struct { double peak, ripple, pending, cruise, calm; } Steering;

typedef struct { long steps; double logarithms, credit, interval, due; } Schedule;

typedef struct {
    Schedule schedule;
    int counts_by_length, descends, has_given_up;
    double longest_step;
} Guard;

typedef struct {
    int is_adaptive;
    double step;
    double held_at; /* NaN if the laws do not stand still */
    double full, uncut;     /* of fixed steps */
    double longest, target; /* of adaptive ones, as are the next two */
    long crawls;
    Steering steering;
    Forcing forcing;
    Guard guard;
} Control;

/* A model on its nodes. */

typedef struct { List times, values; double *parameter; } Series;

typedef struct {
    long edges, width;
    int *ends;
    double *weights, *sums, *surplus;
} Network;

/* Arrays that stand in for two buffers, at nodes where materials meet. */
typedef struct { double *indicators, *mobilities; } Material;

typedef struct {
    long network_count, material_count;
    Network *networks;
    Material *materials;
    long indicator_slot, mobility_slot;
    Call for_material;
    Calls weigh;
    Calls multiply; /* takes the iterate to its divergence */
} Stiffness;

/* `references` has for each node the reference node of its piece, or -1 if the piece
   is anchored. The unknowns in `rows` move with the gauge by `changes`. */
typedef struct {
    long *references;
    double *values;
    long row_count;
    long *rows;
    double *changes;
} Gauge;

typedef struct {
    long count;
    Gauge *gauges;
    double *imbalance, *mean_imbalance;
    double *piece_volumes; /* of the first gauge, at each reference node */
} Gauges;

/* An ion whose mobility may have to settle. `column` is its weight in the network. */
typedef struct { Network *network; long column; double *used, *solved, *sizes; } Ion;

typedef struct { long count; Ion *ions; Call examine; } Settling;

/* `solve` reads `size` and `error`, and adds to `iterations`. */
typedef struct {
    Calls begin_step, solve;
    double size, error;
    long iterations;
} Linear;

typedef struct {
    Call relax, linearise, expand;
    double *update;
    double tolerance;
    long most_iterations, iterations;
    Linear linear;
} Newton;

/* The last five are places among the kernel's sums. */
typedef struct {
    Call kernel, bulk_anew;
    long sums;
    long bulk, errors, changes, logarithm, activity;
} Finish;

typedef struct {
    long nodes, stride, unknown_count, gate_count, field_count;
    double **buffers; /* the kernels' table of pointers */
    long levels[4], gate_levels[3]; /* slots in it, as `State.accept` turns them */
    double *clock, *x, *fields, *volumes;
    double total_volume;
    double *scratch; /* a nodal row */
    long series_count;
    Series *series;
    Call prepare, find_fields;
    Stiffness stiffness;
    Gauges gauges;
    Settling settling;
    Newton newton;
    Finish finish;
} Model;

/* A matrix by rows, each with `half_width` entries on either side of the diagonal. */

/* Adds `values` at the `sources`, times `factors`, to the entries at the `targets`. */
typedef struct {
    long count;
    double *values, *factors;
    int *sources, *targets;
} Scatter;

typedef struct {
    long size, half_width;
    double *entries;
    int *reach;  /* the last row and column that each pivot touches */
    int *places; /* of each row in the buffers `right` and `solution` */
    double *right, *solution, *scratch;
    long scatter_count;
    Scatter *scatters; /* whose sum is the matrix */
    long *solves;      /* counts them */
} Band;

/* The loop. */

/* The accepted steps. Nodal values are as (step, row, node), without padding. */
typedef struct {
    long count, capacity;
    double *ends, *moments, *lengths, *memories;
    double *means, *unknowns, *gates, *fields;
} Log;

typedef struct {
    Control control;
    Model model;
    Log log;
    long time_count;
    double times[3]; /* of the accepted states, latest first */
    long rejected, newton, krylov;
    /* Where the guard wants to look, Python is asked to judge the step. */
    Call judge;
    double end, error, typical;
    int is_accepted;
    int has_raised; /* an exception waits in Python */
} March;

/* Steps to each of the `stops` in turn, until the log is full or `seconds` of wall time
   have passed. Returns 1 if it has met a step that it cannot take, and else 0. */
int march(March *march, const double *stops, long count, double seconds);
void factorise(Band *band);
void substitute(Band *band);
