/* One step of a model, in the three parts that bound.py has. A part that returns 0 has
   met something that only Python handles. */

typedef void *Word;

static void call(const Call *each) {
    const Word *a = each->arguments;
    if (each->count <= 4)
        ((void (*)(Word, Word, Word, Word))each->function)(a[0], a[1], a[2], a[3]);
    else /* the caller clears up, so arguments beyond a function's own do no harm */
        ((void (*)(Word, Word, Word, Word, Word, Word, Word, Word, Word, Word, Word,
                   Word))each->function)(a[0], a[1], a[2], a[3], a[4], a[5], a[6], a[7],
                                         a[8], a[9], a[10], a[11]);
}

static void call_all(Calls all) {
    for (long index = 0; index < all.count; index++) call(all.calls + index);
}

static void clear(double *values, long count) {
    memset(values, 0, count * sizeof(double));
}

/* At a jump it is the new value, and beyond an end that of the end. */
static double series_at(const Series *series, double time) {
    const double *times = series->times.values, *values = series->values.values;
    const long next = bisect_right(series->times, time), last = next - 1;
    if (next == 0) return values[0];
    if (next == series->times.count) return values[last];
    const double slope = (values[next] - values[last]) / (times[next] - times[last]);
    return values[last] + slope * (time - times[last]);
}

static void set_clock(Model *model, const Clock *clock) {
    memcpy(model->clock, clock, sizeof(Clock));
    for (long index = 0; index < model->series_count; index++)
        *model->series[index].parameter = series_at(model->series + index, clock->time);
}

static void assemble(Model *model) {
    const Stiffness *stiffness = &model->stiffness;
    double **indicators = model->buffers + stiffness->indicator_slot;
    double **mobilities = model->buffers + stiffness->mobility_slot;
    const Material first = {*indicators, *mobilities};
    for (long index = 0; index < stiffness->material_count; index++) {
        *indicators = stiffness->materials[index].indicators;
        *mobilities = stiffness->materials[index].mobilities;
        call(&stiffness->for_material);
    }
    *indicators = first.indicators;
    *mobilities = first.mobilities;

    const Network *begin = stiffness->networks, *end = begin + stiffness->network_count;
    for (const Network *network = begin; network < end; network++)
        clear(network->sums, network->width * model->stride);
    call_all(stiffness->weigh);
    for (const Network *network = begin; network < end; network++)
        for (long row = 0; network->surplus && row < network->width; row++)
            for (long node = 0; node < model->nodes; node++)
                network->sums[row * model->stride + node] *= 1 + network->surplus[node];
}

/* Gives each closed piece its mean imbalance. */
static void balance(Model *model) {
    const Gauges *gauges = &model->gauges;
    if (!gauges->count) return;
    const long *references = gauges->gauges[0].references;
    double *totals = model->scratch;
    clear(totals, model->nodes);
    for (long node = 0; node < model->nodes; node++)
        if (references[node] >= 0)
            totals[references[node]] += gauges->imbalance[node] * model->volumes[node];
    for (long node = 0; node < model->nodes; node++) {
        const long piece = references[node];
        if (piece >= 0)
            gauges->mean_imbalance[node] = totals[piece] / gauges->piece_volumes[piece];
    }
}

static int prepare(Model *model, const Clock *clock) {
    set_clock(model, clock);
    call(&model->prepare);
    if (clock->memory && model->prepare.result[0]) return 0;
    if (model->stiffness.network_count) assemble(model);
    balance(model);
    return 1;
}

/* The iterations and the test of newton.py. */
static int converges(Model *model) {
    Newton *newton = &model->newton;
    Linear *linear = &newton->linear;
    const double tolerance = newton->tolerance, *found = newton->linearise.result;
    call_all(model->stiffness.multiply);
    call(&newton->relax);
    linear->iterations = 0;
    call_all(linear->begin_step);

    double previous = INFINITY;
    for (newton->iterations = 0;; newton->iterations++) {
        call_all(model->stiffness.multiply);
        call(&newton->linearise);
        const double error = found[0], size = found[1];
        if (!isfinite(error)) return 0;
        if (newton->iterations) {
            const int is_near = most(previous, error) < 100 * tolerance;
            if (error < tolerance || (is_near && error > previous / 2)) return 1;
            if (newton->iterations >= newton->most_iterations) return 0;
            previous = error;
        }

        linear->size = size;
        linear->error = most(0.3 * tolerance, least(size, 1) * size);
        call_all(linear->solve);
        call(&newton->expand);
        for (long row = 0; row < model->unknown_count; row++) {
            const long first = row * model->stride;
            for (long i = first; i < first + model->nodes; i++)
                model->x[i] -= newton->update[i];
        }
    }
}

/* Whether settling.py would let the first solution stand. */
static int has_settled(Model *model) {
    const Settling *settling = &model->settling;
    if (!settling->count) return 1;
    call(&settling->examine);
    const double stiffest = settling->examine.result[0];
    if (!(STEEP < stiffest && stiffest < INFINITY)) return 1;

    double steepest = 0, size = 0, *sums = model->scratch;
    for (const Ion *ion = settling->ions; ion < settling->ions + settling->count; ion++) {
        const Network *network = ion->network;
        clear(sums, model->nodes);
        for (long edge = 0; edge < network->edges; edge++) {
            const long i = network->ends[2 * edge], j = network->ends[2 * edge + 1];
            const double weight = network->weights[edge * network->width + ion->column];
            const double rise = ion->solved[i] - ion->solved[j];
            const double larger = most(ion->sizes[i], ion->sizes[j]);
            const double share = weight * least(rise * rise, 1) / larger / 2;
            sums[i] += share;
            sums[j] += share;
        }
        for (long node = 0; node < model->nodes; node++) {
            const double mismatch = fabs(ion->solved[node] - ion->used[node]);
            double steepness = fabs(sums[node]) / model->volumes[node];
            steepness *= most(mismatch * mismatch, 1);
            steepest = most(steepest, steepness);
            size = most(size, least(steepness / STEEP, 1) * mismatch);
        }
    }
    return steepest < STEEP || size <= ALWAYS_ENOUGH;
}

/* Shifts the solution so that each gauge's value is 0 at its references. */
static void fix_gauges(Model *model) {
    for (long index = 0; index < model->gauges.count; index++) {
        const Gauge *gauge = model->gauges.gauges + index;
        for (long a = 0; a < gauge->row_count; a++) {
            double *x = model->x + gauge->rows[a] * model->stride;
            for (long node = 0; node < model->nodes; node++)
                if (gauge->references[node] >= 0)
                    x[node] -= gauge->changes[a] * gauge->values[gauge->references[node]];
        }
    }
}

/* Finds the step's `means` over the volume, and its two errors. */
static int finish(Model *model, double *means, double *error, double *typical) {
    const Finish *finish = &model->finish;
    call(&finish->kernel);
    double all = 0;
    for (long index = 0; index < finish->sums; index++) {
        means[index] = finish->kernel.result[index] / model->total_volume;
        all += means[index];
    }
    if (!isfinite(all)) return 0;
    if (finish->bulk_anew.function) {
        call_all(model->stiffness.multiply);
        call(&finish->bulk_anew);
        means[finish->bulk] = finish->bulk_anew.result[0] / model->total_volume;
    }
    fix_gauges(model);

    const double changes = means[finish->changes], activity = means[finish->activity];
    *error = changes ? means[finish->errors] / changes : 0;
    *typical = activity ? exp(means[finish->logarithm] / activity) : 0;
    return 1;
}

/* Makes the solved state the latest. Values move and arrays stay, since Python has its
   own list of which array is which level. */
static void accept(Model *model) {
    double **buffers = model->buffers;
    const long *levels = model->levels, *gates = model->gate_levels;
    const long row = model->stride * sizeof(double);
    for (int level = 3; level >= 0; level--) {
        const double *newer = level ? buffers[levels[level - 1]] : model->x;
        memcpy(buffers[levels[level]], newer, model->unknown_count * row);
    }
    for (long gate = 0; gate < model->gate_count; gate++) {
        const long first = gate * model->stride;
        for (long i = first; i < first + model->nodes; i++) {
            const double newest = buffers[gates[2]][i];
            buffers[gates[2]][i] = buffers[gates[1]][i];
            buffers[gates[1]][i] = buffers[gates[0]][i];
            buffers[gates[0]][i] = newest;
        }
    }
}
