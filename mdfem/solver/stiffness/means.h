/* Means of a concentration c over an edge or a cell, given c and g = ln c at the nodes.
   mean_loops.py defines CORNERS, PAIRS, LEAST and the `first` and `second` corner of
   each pair. */

/* The logarithmic mean of nodes i and j. */
static inline double mean_of(const double *c, const double *g, long i, long j) {
    const double d = g[i] - g[j];
    return d * d < 1e-8 ? (c[i] + c[j]) * (0.5 - d * d / 24) : (c[i] - c[j]) / d;
}

/* For a cell with the nodes n and the stiffness S, the matrix
       mean (S - Sg Sg' / g'Sg) + Sc Sc' / g'Sc
   is semidefinite and takes g to Sc, which is Fick's law. It is the secant update of
   BFGS, with Powell's damping. Its weights go into `fick`. Returns the concentration
   that flow carries. */
static double secant_of(const double *c, const double *g, const int *n,
                        const double *S, double *fick) {
    double Sg[CORNERS] = {0}, Sc[CORNERS] = {0}, gSg = 0, gSc = 0, mean = 0, most = 0;
    for (int p = 0; p < PAIRS; p++) {
        const int a = first[p], b = second[p];
        const double d = g[n[a]] - g[n[b]], f = S[p] * d, L = mean_of(c, g, n[a], n[b]);
        Sg[a] += f, Sg[b] -= f, Sc[a] += f * L, Sc[b] -= f * L;
        gSg += f * d, gSc += f * d * L, mean += L / PAIRS, most = L > most ? L : most;
    }
    for (int p = 0; p < PAIRS; p++) fick[p] = mean * S[p];
    if (!(gSg > 1e-200)) return mean;
    double secant = gSc / gSg;
    if (secant < LEAST * mean) {
        const double kept = (1 - LEAST) * mean / (mean - secant);
        for (int a = 0; a < CORNERS; a++)
            Sc[a] = kept * Sc[a] + (1 - kept) * mean * Sg[a];
        secant = LEAST * mean;
    }
    for (int p = 0; p < PAIRS; p++) {
        const int a = first[p], b = second[p];
        fick[p] += (mean * Sg[a] * Sg[b] - Sc[a] * Sc[b] / secant) / gSg;
    }
    return secant < most ? secant : most;
}
