/* y' = (gain u - y) / 20 s, as an FMU for co-simulation by both FMI 2 and FMI 3.
 * The value references are 0 for u, 1 for y and 2 for the gain. An input over 90 crashes it. */
#include <math.h>
#include <stddef.h>
#include <stdlib.h>

static void *make(void) {
    double *v = calloc(3, sizeof(double));
    v[2] = 1;
    return v;
}
static int rest(double *v) {
    v[1] = v[2] * v[0];
    return 0;
}
static int step(double *v, double h) {
    if (v[0] > 90) abort();
    v[1] += (v[2] * v[0] - v[1]) * -expm1(-h / 20);
    return 0;
}

void *fmi2Instantiate(void) { return make(); }
int fmi2SetupExperiment(void) { return 0; }
int fmi2EnterInitializationMode(void) { return 0; }
int fmi2ExitInitializationMode(double *v) { return rest(v); }
int fmi2DoStep(double *v, double t, double h) { return step(v, h); }
int fmi2SetReal(double *v, const unsigned *at, size_t n, const double *x) {
    while (n--) v[at[n]] = x[n];
    return 0;
}
int fmi2GetReal(double *v, const unsigned *at, size_t n, double *x) {
    while (n--) x[n] = v[at[n]];
    return 0;
}

void *fmi3InstantiateCoSimulation(void) { return make(); }
int fmi3EnterInitializationMode(void) { return 0; }
int fmi3ExitInitializationMode(double *v) { return rest(v); }
int fmi3DoStep(double *v, double t, double h) { return step(v, h); }
int fmi3SetFloat64(double *v, const unsigned *at, size_t n, const double *x) {
    return fmi2SetReal(v, at, n, x);
}
int fmi3GetFloat64(double *v, const unsigned *at, size_t n, double *x) {
    return fmi2GetReal(v, at, n, x);
}
