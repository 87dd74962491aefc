/* How long each step is. Each function is the twin of the method of its name in
   control.py, steering.py, forcing.py or stability/watch.py, which give the reasons.
   The constants come from there too. */

static double least(double a, double b) { return b < a ? b : a; }
static double most(double a, double b) { return b > a ? b : a; }

/* How many of some values, which are in order, are no greater than one. */
static long bisect_right(List list, double value) {
    long low = 0, high = list.count;
    while (low < high) {
        const long middle = (low + high) / 2;
        if (value < list.values[middle]) high = middle;
        else low = middle + 1;
    }
    return low;
}

static double next_after(List times, double time) {
    const long index = bisect_right(times, time * (1 + 1e-12));
    return index < times.count ? times.values[index] : INFINITY;
}

static double next_switch(const Forcing *forcing, double time) {
    return next_after(forcing->stops, time);
}

static int switches_at(const Forcing *forcing, double time) {
    return next_after(forcing->switches, time * (1 - 2e-12)) <= time * (1 + 1e-12);
}

static double longest_step(const Forcing *forcing, double time) {
    const double *times = forcing->limited_at.values, *limits = forcing->limits.values;
    const long index = bisect_right(forcing->limited_at, time);
    const long phase = bisect_right(forcing->switches, time * (1 + 1e-12));
    const double behind = limits[index - 1] + APPROACH * (time - times[index - 1]);
    const double ahead = limits[index] + APPROACH * (times[index] - time);
    const double step = least(least(behind, ahead), forcing->within.values[phase]);
    return most(step, SHORTEST_FORCED * most(time, 1));
}

static double familiar(const Steering *steering) {
    return least(most(1, 1.5 * steering->ripple), RIPPLE);
}

static double apart_from_the_front(const Steering *steering, double error,
                                   double typical) {
    const double front = most(error, steering->ripple);
    return typical * least(1, 2 * typical / (front * front * front));
}

/* The factor that shortens a step which has to be taken again, or 0. */
static double cut(Steering *steering, double error, double typical) {
    typical = apart_from_the_front(steering, error, typical);
    if (typical <= 2 && error <= 6 * familiar(steering)) return 0;
    steering->pending = steering->calm = 0;
    return most(0.2, 1 / sqrt(most(error, typical)));
}

static double next_step(Steering *s, double step, double error, double typical) {
    const double apart = apart_from_the_front(s, error, typical);
    const double surprise = most(error / (1.5 * familiar(s)), apart);
    const double at_most = least(2, 1 / sqrt(surprise));
    s->peak = most(error, RECENT * s->peak);
    s->ripple = most(error, FAMILIAR * s->ripple);
    s->pending += GAIN * (1 - error * exp(2 * s->pending));
    const double drift = exp(EASING * s->pending);
    double growth = 1 / sqrt(sqrt(1.5 * s->peak));
    if (s->ripple > 2 && step < s->cruise && s->cruise < step * growth) {
        growth = s->cruise / step;
        s->peak = s->ripple;
    }
    if (drift <= at_most && growth <= most(drift, 1)) {
        s->pending *= 1 - EASING;
        s->cruise = step * drift;
        s->calm += 1;
        return s->cruise;
    }
    s->pending = s->calm = 0;
    if (at_most < 1) s->cruise = least(s->cruise, step * at_most);
    return step * least(most(drift, growth), at_most);
}

static double on_ladder(const Steering *steering, double step) {
    const int is_steady = steering->calm > CALM && steering->ripple > 2;
    const double rungs = is_steady ? FINE : COARSE;
    return pow(2, floor(rungs * log2(step)) / rungs);
}

/* The schedule as it is once a step of some length has been counted. */
static Schedule counted(const Guard *guard, double length) {
    Schedule schedule = guard->schedule;
    schedule.steps += 1;
    schedule.logarithms += log(length);
    double worth = 1;
    if (guard->counts_by_length)
        worth = length / exp(schedule.logarithms / schedule.steps);
    schedule.credit += most(1, least(worth, schedule.interval / 4));
    return schedule;
}

static int is_due(const Schedule *schedule, double time) {
    return schedule->credit >= schedule->interval - 1e-6 || time >= schedule->due;
}

static double next_stop(const Control *control, double time, double until) {
    const double next = next_switch(&control->forcing, time);
    return next < until * (1 - SAME_TIME) ? next : until;
}

static double propose_fixed(Control *control, double time, double until) {
    const double step = control->step, stop = next_stop(control, time, until);
    const double steps_done = floor(time / step * (1 + SAME_TIME) + 1e-6);
    double end = (steps_done + 1) * step;
    if (stop < end + 1e-6 * step) end = stop;
    const double allowed = longest_step(&control->forcing, time);
    const double to_switch = next_switch(&control->forcing, time) - time;
    control->uncut = least(least(control->full, allowed), to_switch);
    const double parts = ceil((end - time) / allowed * (1 - 1e-6));
    return parts <= 1 ? end : time + (end - time) / parts;
}

/* `times` are those of the `count` accepted states, latest first. */
static double propose(Control *control, const double *times, long count, double until) {
    const double time = times[0];
    if (!control->is_adaptive) return propose_fixed(control, time, until);

    const double stop = next_stop(control, time, until);
    double longest = least(control->longest, longest_step(&control->forcing, time));
    longest = least(longest, control->guard.longest_step);
    if (count == 1) {
        const double to_switch = next_switch(&control->forcing, time) - time;
        control->step = least(least(control->step, FIRST), 1e-3 * to_switch);
        control->step = most(control->step, 1e-11 * time);
    } else {
        longest = least(longest, LARGEST_RATIO * (time - times[1]));
    }
    const double step = least(on_ladder(&control->steering, control->step), longest);

    const double steps_left = ceil((stop - time) / step * (1 - 1e-9));
    if (steps_left > 8) return time + step;
    if (steps_left > 1) return time + (stop - time) / steps_left;
    return stop;
}

static double moment(const Control *control, double start, double end) {
    if (!isnan(control->held_at)) return control->held_at;
    if (end > control->forcing.centred_from) return (start + end) / 2;
    if (switches_at(&control->forcing, end))
        return least(end * JUST_BEFORE, end - 1e-7 * (end - start));
    return end * JUST_BEFORE;
}

/* As the kernels read it. */
typedef struct { double time, length, memory, still, weights[3]; } Clock;

/* All of `formula`, `points`, `moment` and the stepper's extrapolation. */
static Clock clock_of(const Control *control, const double *times, long count,
                      double end) {
    const double step = end - times[0];
    Clock clock = {.time = moment(control, times[0], end), .length = step};
    clock.still = control->guard.descends ? STILL : 0;
    if (control->is_adaptive && count > 1) {
        const double ratio = step / (times[0] - times[1]);
        clock.length = step * (1 + ratio) / (1 + 2 * ratio);
        clock.memory = ratio * ratio / (1 + 2 * ratio);
    }
    const long points = control->is_adaptive || count < 2 ? count : 2;
    for (long i = 0; i < points; i++) {
        clock.weights[i] = 1;
        for (long j = 0; j < points; j++)
            if (j != i) clock.weights[i] *= (end - times[j]) / (times[i] - times[j]);
    }
    return clock;
}

/* Either way it plans the next step. `length` is that of the step's clock. */
static int is_accurate(Control *control, const double *times, long count, double end,
                       double length, double error, double typical) {
    if (!control->is_adaptive) {
        control->step = least(2 * control->step, control->full);
        return 1;
    }
    Steering *steering = &control->steering;
    const double taken = end - times[0];
    if (taken >= 10 * CRAWL) control->crawls = 0;
    if (count < 3) {
        control->step = 2 * taken;
        steering->peak = steering->pending = steering->calm = 0;
        return 1;
    }

    const double scale = 4.5 * length / (end - times[2]) / control->target;
    error = scale * error + 1e-12;
    typical = STRICT * scale * typical + 1e-12;
    if (taken > 2 * SHORTEST) {
        const double shorter = cut(steering, error, typical);
        if (shorter) {
            control->step = most(taken * shorter, SHORTEST);
            return 0;
        }
    }

    const double planned = least(control->step, 2 * taken);
    const double ratio = most(planned / taken, 1), longer = ratio * ratio;
    const double step = next_step(steering, planned, longer * error, longer * typical);
    control->step = most(step, SHORTEST);
    return 1;
}
