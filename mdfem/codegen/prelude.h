/* Vector arithmetic for the nodal kernels: a value holds one quantity at several nodes. */
#include <math.h>

/* A value fills one register. gcc would compare a wider one lane by lane. */
#if defined(__AVX512F__)
#define LANES 8
#define WIDE(f) _ZGVeN8v_##f
#elif defined(__AVX2__)
#define LANES 4
#define WIDE(f) _ZGVdN4v_##f
#else
#define LANES 2
#endif

#define INLINE static inline __attribute__((always_inline))
#define EACH for (int l = 0; l < LANES; l++)

typedef double value __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
typedef long long mask __attribute__((vector_size(8 * LANES), aligned(8)));

INLINE value all(double a) { return a - (value){0}; }
INLINE value blend(mask m, value a, value b) { return (value)((m & (mask)a) | (~m & (mask)b)); }
INLINE value load(const double *p) { return *(const value *)p; }
INLINE mask first(long n) { return (mask)(load((const double[]){0, 1, 2, 3, 4, 5, 6, 7}) < all(n)); }
INLINE void put(double *p, value a) { *(value *)p = a; }
INLINE void store(double *p, value a, mask live) { put(p, blend(live, a, load(p))); }
INLINE int any(mask m) { long long r = 0; EACH r |= m[l]; return r != 0; }
INLINE double sum_of(value a) { double r = 0; EACH r += a[l]; return r; }
INLINE double largest_of(value a) { double r = 0; EACH r = a[l] > r ? a[l] : r; return r; }

/* The larger of the two in live lanes, where NaN counts as infinite. */
INLINE value raised(value so_far, value a, mask live) {
    a = blend((mask)(a == a), a, all(INFINITY));
    return blend(live & (mask)(a > so_far), a, so_far);
}

INLINE value v_where(value a, value b, value x, value y) { return blend((mask)(a < b), x, y); }
INLINE value v_abs(value a) { return (value)((mask)a & ~(mask)all(-0.0)); }

#define LANE_BY_LANE(f) INLINE value v_##f(value a) { value r; EACH r[l] = f(a[l]); return r; }

/* glibc's vector maths, under the names of the x86-64 vector ABI. */
#if defined(VECTOR_MATH) && defined(WIDE)
#define AT_ONCE(f) value WIDE(f)(value) __attribute__((const)); \
    INLINE value v_##f(value a) { return WIDE(f)(a); }
#else
#define AT_ONCE LANE_BY_LANE
#endif

AT_ONCE(exp) AT_ONCE(log) AT_ONCE(sin) AT_ONCE(cos)
LANE_BY_LANE(sqrt) LANE_BY_LANE(tan) LANE_BY_LANE(tanh) LANE_BY_LANE(atan) LANE_BY_LANE(erf)
