/* Writes rows of numbers as "%.15g" does, in a tenth of its time. */
#include <float.h>
#include <math.h>
#include <stdio.h>
#include <string.h>

#define DIGITS 15
#define FURTHEST 60 /* decimal exponents beyond this are left to the C library */

static long double powers[2 * FURTHEST + 1]; /* that bring each decade to 15 digits */

__attribute__((constructor)) static void find_powers(void) {
    for (int decade = -FURTHEST; decade <= FURTHEST; decade++)
        powers[FURTHEST + decade] = powl(10, DIGITS - 1 - decade);
}

/* The 15 digits of a positive number, and its decimal exponent. Returns 0 if the wider
   arithmetic cannot tell which way to round. */
static long long rounded(double size, int *decade) {
    if (LDBL_MANT_DIG < 64 || !(size > 1e-59 && size < 1e59)) return 0;
    *decade = (int)(ilogb(size) * 0.30102999566398 + FURTHEST) - FURTHEST;
    if (size * powers[FURTHEST + *decade] >= 1e15L) ++*decade;
    const long double scaled = size * powers[FURTHEST + *decade];
    long long whole = (double)scaled;
    const double rest = scaled - whole;
    if (fabs(rest - 0.5) < 1e-3) return 0;
    whole += rest > 0.5;
    return whole >= 100000000000000 && whole < 1000000000000000 ? whole : 0;
}

static char *by_library(char *out, double value) {
    char *end = out + snprintf(out, 32, "%.15g", isnan(value) ? fabs(value) : value);
    char *comma = memchr(out, ',', end - out); /* a script may have set a locale */
    if (comma) *comma = '.';
    return end;
}

static char *put(char *out, const char *text, int length) {
    memcpy(out, text, length);
    return out + length;
}

static char *put_number(char *out, double value) {
    if (value == 0) return signbit(value) ? put(out, "-0", 2) : put(out, "0", 1);
    int decade;
    const long long whole = rounded(fabs(value), &decade);
    if (!whole) return by_library(out, value);

    char digits[DIGITS + 1];
    unsigned high = whole / 10000000, low = whole % 10000000 * 10;
    for (int place = 7; place >= 0; place--, high /= 10, low /= 10) {
        digits[place] = '0' + high % 10;
        digits[place + 8] = '0' + low % 10;
    }
    int count = DIGITS;
    while (digits[count - 1] == '0') count--;

    if (value < 0) *out++ = '-';
    const int has_exponent = decade < -4 || decade >= DIGITS;
    if (decade < 0 && !has_exponent)
        return put(put(out, "0.000", 1 - decade), digits, count);
    const int before_point = has_exponent ? 1 : decade + 1;
    out = put(out, digits, before_point);
    if (count > before_point) {
        *out++ = '.';
        out = put(out, digits + before_point, count - before_point);
    }
    if (has_exponent) {
        const int size = decade < 0 ? -decade : decade;
        const char exponent[] = {'e', decade < 0 ? '-' : '+', '0' + size / 10,
                                 '0' + size % 10};
        out = put(out, exponent, 4);
    }
    return out;
}

/* The rows begin with the `heads` in turn, which lie end to end between `offsets`.
   Returns the length of the text. */
long put_rows(char *text, const double *numbers, long rows, long columns,
              const char *heads, const long *offsets, long head_count) {
    char *out = text;
    for (long row = 0; row < rows; row++) {
        const long *head = offsets + row % head_count;
        out = put(out, heads + head[0], head[1] - head[0]);
        for (long column = 0; column < columns; column++) {
            out = put_number(out, *numbers++);
            *out++ = column + 1 < columns ? ',' : '\n';
        }
    }
    return out - text;
}
