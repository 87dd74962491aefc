/* The right-hand side of huebel2014 for SciPy, with no Python between the two.
   The state is V, n, the neuron's Na, K and Cl, and bound K; in mV, mM and ms. */
#include <Python.h>
#include <math.h>

static double rate(double u) { return fabs(u) < 1e-9 ? 1 : u / (1 - exp(-u)); }

static void change(const double *y, double pumping, double *out) {
    const double v = y[0], n = y[1], na = y[2], k = y[3], cl = y[4], bound = y[5];
    const double na_e = 125.30555 + 3 * (25.231485 - na);
    const double k_e = 4 + 3 * (129.25764 - k) - bound;
    const double cl_e = 123.2716 + 3 * (9.900239 - cl);
    const double opening = rate((v + 30) / 10);
    const double m = opening / (opening + 4 * exp(-(v + 55) / 18));
    const double h = 1 / (1 + exp(6.5 * (n - 0.35)));
    const double pump = 6.8 * pumping / (1 + exp((25 - na) / 3)) / (1 + exp(5.5 - k_e));
    const double g_na = 0.0175 + 100 * m * m * m * h, g_k = 0.05 + 40 * n * n * n * n;
    const double i_na = g_na * (v - 26.64 * log(na_e / na)) + 3 * pump;
    const double i_k = g_k * (v - 26.64 * log(k_e / k)) - 2 * pump;
    const double i_cl = 0.02 * (v + 26.64 * log(cl_e / cl));
    const double per_current = 4.424023e-5;
    out[0] = -(i_na + i_k + i_cl);
    out[1] = 0.3 * rate((v + 34) / 10) * (1 - n) - 0.375 * exp(-(v + 44) / 80) * n;
    out[2] = -per_current * i_na;
    out[3] = -per_current * i_k;
    out[4] = per_current * i_cl;
    out[5] = 5e-8 * ((500 - bound) * k_e / (1 + exp((15 - k_e) / 1.09)) - bound);
}

/* Takes the state, the time and whether the pump runs. Returns the array `out`. */
static PyObject *call(PyObject *out, PyObject *const *arguments, Py_ssize_t count) {
    Py_buffer from, to;
    if (PyObject_GetBuffer(arguments[0], &from, PyBUF_SIMPLE)) return NULL;
    PyObject_GetBuffer(out, &to, PyBUF_WRITABLE);
    change(from.buf, PyFloat_AsDouble(arguments[2]), to.buf);
    PyBuffer_Release(&from);
    PyBuffer_Release(&to);
    return Py_NewRef(out);
}

static PyMethodDef method = {"change", (PyCFunction)call, METH_FASTCALL, NULL};

PyObject *function_into(PyObject *out) { return PyCFunction_New(&method, out); }
