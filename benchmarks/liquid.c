/* Runs an equaliser of liquid-dsp over a whole signal, so that no call from Python is timed. */
#include <complex.h>

#include <liquid/liquid.h>

/* `rate` is the step of LMS, or the forgetting factor of RLS. Each output is predicted before it is learnt from.
   The final taps are read as an impulse response, which holds whatever order and conjugation the library keeps. */
#define DRIVER(KIND, T)                                                                            \
    void run_##KIND(unsigned taps, float rate, unsigned length, const T *u, const T *y, T *predicted, \
                    T *response) {                                                                 \
        for (unsigned i = 0; i < taps; i++) response[i] = 0;                                       \
        KIND filter = KIND##_create(response, taps);                                               \
        KIND##_set_bw(filter, rate);                                                               \
        for (unsigned k = 0; k < length; k++) {                                                    \
            KIND##_push(filter, u[k]);                                                             \
            KIND##_execute(filter, &predicted[k]);                                                 \
            KIND##_step(filter, y[k], predicted[k]);                                               \
        }                                                                                          \
        for (unsigned i = 0; i < taps; i++) KIND##_push(filter, 0);                                \
        for (unsigned i = 0; i < taps; i++) {                                                      \
            KIND##_push(filter, i == 0);                                                           \
            KIND##_execute(filter, &response[i]);                                                  \
        }                                                                                          \
        KIND##_destroy(filter);                                                                    \
    }

DRIVER(eqlms_rrrf, float)
DRIVER(eqlms_cccf, float complex)
DRIVER(eqrls_cccf, float complex)
