/* The loop over the steps. */

static double wall_time(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec + 1e-9 * now.tv_nsec;
}

/* Whether a step that is solved may stand. Either way it plans the next. */
static int accepts(March *march, double length) {
    Control *control = &march->control;
    Guard *guard = &control->guard;
    const Schedule schedule = counted(guard, march->end - march->times[0]);
    if (guard->descends || (is_due(&schedule, march->end) && !guard->has_given_up)) {
        call(&march->judge);
        return march->is_accepted;
    }
    if (!is_accurate(control, march->times, march->time_count, march->end, length,
                     march->error, march->typical))
        return 0;
    guard->schedule = schedule;
    return 1;
}

static void note_rows(const Model *model, double *table, long step, const double *rows,
                      long count) {
    double *out = table + step * count * model->nodes;
    for (long row = 0; row < count; row++)
        for (long node = 0; node < model->nodes; node++)
            *out++ = rows[row * model->stride + node];
}

static void note(March *march, const Clock *clock) {
    Model *model = &march->model;
    Log *log = &march->log;
    const long step = log->count++;
    log->ends[step] = march->end;
    log->moments[step] = clock->time;
    log->lengths[step] = clock->length;
    log->memories[step] = clock->memory;
    call(&model->find_fields);
    const double *gates = model->buffers[model->gate_levels[0]];
    note_rows(model, log->fields, step, model->fields, model->field_count);
    note_rows(model, log->unknowns, step, model->x, model->unknown_count);
    note_rows(model, log->gates, step, gates, model->gate_count);
}

/* The twin of `Stepper.step`. If it returns 0, that method can begin the step anew. */
static int step(March *march, double until) {
    Control *control = &march->control;
    Model *model = &march->model;
    double *times = march->times;
    double *means = march->log.means + march->log.count * model->finish.sums;
    Clock clock;
    for (;; march->rejected++) {
        march->end = propose(control, times, march->time_count, until);
        clock = clock_of(control, times, march->time_count, march->end);
        const int is_solved = prepare(model, &clock) && converges(model) &&
                              !march->has_raised && has_settled(model) &&
                              finish(model, means, &march->error, &march->typical);
        if (!is_solved) return 0;
        march->newton += model->newton.iterations;
        march->krylov += model->newton.linear.iterations;
        const int is_accepted = accepts(march, clock.length);
        if (march->has_raised) return 0;
        if (is_accepted) break;
    }

    accept(model);
    times[2] = times[1];
    times[1] = times[0];
    times[0] = march->end;
    if (switches_at(&control->forcing, march->end)) march->time_count = 1;
    else if (march->time_count < 3) march->time_count++;
    note(march, &clock);
    return 1;
}

int march(March *march, const double *stops, long count, double seconds) {
    const double deadline = wall_time() + seconds;
    const long steps_unwatched = 1 + 64 / march->model.nodes; /* to read it takes time */
    Log *log = &march->log;
    log->count = march->rejected = march->newton = march->krylov = 0;
    for (long index = 0; index < count; index++) {
        while (march->times[0] < stops[index] * (1 - SAME_TIME)) {
            if (!step(march, stops[index])) return 1;
            if (log->count == log->capacity) return 0;
            if (log->count % steps_unwatched == 0 && wall_time() > deadline) return 0;
        }
    }
    return 0;
}
