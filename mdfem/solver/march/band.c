/* LU of a band matrix. Like PETSc's it takes the pivots as they come. */

/* A pointer p to a row such that p[column] is its entry. */
static double *row_of(const Band *band, long row) {
    return band->entries + 2 * band->half_width * row + band->half_width;
}

/* Sums the matrix, and leaves the inverse pivots on its diagonal. */
void factorise(Band *band) {
    memset(band->entries, 0, band->size * (2 * band->half_width + 1) * sizeof(double));
    for (long index = 0; index < band->scatter_count; index++) {
        const Scatter part = band->scatters[index];
        for (long i = 0; i < part.count; i++)
            band->entries[part.targets[i]] +=
                part.factors[i] * part.values[part.sources[i]];
    }
    for (long pivot = 0; pivot < band->size; pivot++) {
        double *restrict upper = row_of(band, pivot);
        const double inverse = upper[pivot] = 1 / upper[pivot];
        const long last = band->reach[pivot];
        for (long row = pivot + 1; row <= last; row++) {
            double *restrict lower = row_of(band, row);
            if (lower[pivot] == 0) continue;
            const double factor = lower[pivot] *= inverse;
            for (long column = pivot + 1; column <= last; column++)
                lower[column] -= factor * upper[column];
        }
    }
}

void substitute(Band *band) {
    double *restrict y = band->scratch;
    for (long row = 0; row < band->size; row++) y[row] = band->right[band->places[row]];
    for (long pivot = 0; pivot < band->size; pivot++)
        for (long row = pivot + 1; row <= band->reach[pivot]; row++)
            y[row] -= row_of(band, row)[pivot] * y[pivot];
    for (long row = band->size - 1; row >= 0; row--) {
        const double *upper = row_of(band, row);
        double rest = y[row];
        for (long column = band->reach[row]; column > row; column--)
            rest -= upper[column] * y[column];
        band->solution[band->places[row]] = y[row] = rest * upper[row];
    }
    *band->solves += 1;
}
