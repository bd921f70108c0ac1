/* RODAS3 (Sandu et al. 1997) with step-size control, for ADM1 and its charge balance.
 * The method is L-stable and stiffly accurate: hydrogen and pH set no limit to the step. */

#include <math.h>
#include <string.h>

#include "functions.h"
#include "sizes.h"

enum { PH = STATES - 1, MAX_TRIES = 1000000 };

/* digester.py lays an array over this. */
typedef struct {
    double x[STATES];
    double truth[OUTPUTS];
    double step_d; /* the step to try next */
    double tolerance;
} Digester;

/* Below this, in kgCOD/m3 or kmol/m3, an error counts as absolute. */
static const double SMALL = 1e-3;
/* The LU does not pivot, and a population's diagonal entry vanishes with 1/h. */
static const double MAX_STEP_D = 20;

#define CALL(function, inputs, ...) function(inputs, (double *[]){__VA_ARGS__}, 0, 0, 0)
#define IN(...) ((const double *[]){__VA_ARGS__})

/* Newton's method, kept inside a bracket. */
static void balance_charge(double *x, const double *constants) {
    double low = -2, high = 16, charge, slope;
    for (int i = 0; i < 100; i++) {
        CALL(adm1_charge, IN(x, constants), &charge, &slope);
        double move = -charge / slope, next = x[PH] + move;
        if (fabs(move) < 1e-5) {
            x[PH] = next;
            return;
        }
        *(charge > 0 ? &low : &high) = x[PH];
        x[PH] = next > low && next < high ? next : (low + high) / 2;
    }
}

/* Returns the error over the tolerance: more than 1, or NaN, means that `y` is no good. */
static double try_step(const Digester *d, const double *constants, double D, double h, double *y) {
    const double *x = d->x;
    double shift = 2 / h, lu[FACTORS], f[STATES], k[4][STATES], carried[PH];

    CALL(adm1_factor, IN(x, constants, &D, &shift), lu, f);
    CALL(adm1_solve, IN(lu, f), k[0]);
    for (int i = 0; i < PH; i++) f[i] += 2 * shift * k[0][i];
    CALL(adm1_solve, IN(lu, f), k[1]);

    for (int i = 0; i < STATES; i++) y[i] = x[i] + 2 * k[0][i];
    CALL(adm1_rates, IN(y, constants, &D), f);
    for (int i = 0; i < PH; i++) f[i] += carried[i] = shift / 2 * (k[0][i] - k[1][i]);
    CALL(adm1_solve, IN(lu, f), k[2]);

    for (int i = 0; i < STATES; i++) y[i] += k[2][i];
    CALL(adm1_rates, IN(y, constants, &D), f);
    for (int i = 0; i < PH; i++) f[i] += carried[i] - shift * (4.0 / 3) * k[2][i];
    CALL(adm1_solve, IN(lu, f), k[3]);

    double sum = 0;
    for (int i = 0; i < STATES; i++) {
        y[i] += k[3][i];
        double error = fabs(k[3][i]);
        /* A step may overshoot zero, and ADM1 itself can use more inorganic carbon than there is. */
        if (y[i] < 0 && i != PH) {
            error -= y[i];
            y[i] = 0;
        }
        error /= i == PH ? 1 : SMALL + x[i];
        sum += error * error;
    }
    return sqrt(sum) / d->tolerance;
}

/* Returns 0, or 1 if no step could be found. */
int adm1_advance(Digester *d, const double *constants, double D, double days) {
    double y[STATES];
    for (int tries = 0; days > 0; tries++) {
        if (tries == MAX_TRIES || d->step_d < 1e-14) return 1;
        double h = days / ceil(days / d->step_d), error = try_step(d, constants, D, h, y);
        if (error <= 1) {
            memcpy(d->x, y, sizeof y);
            days -= h;
            /* A step cut short by the tick's end says nothing against a longer one. */
            double next = error < 0.005 ? fmax(5 * h, d->step_d) : 0.85 * h / cbrt(error);
            d->step_d = fmin(next, MAX_STEP_D);
        } else {
            d->step_d = h * fmax(0.2, 0.85 / cbrt(error));
        }
    }
    balance_charge(d->x, constants);
    CALL(adm1_truth, IN(d->x, constants), d->truth);
    return 0;
}

/* One tick for each dilution rate, with the outputs at each tick's end in a row of `truths`. */
int adm1_simulate(Digester *d, const double *constants, const double *D, double days, long ticks, double *truths) {
    for (long tick = 0; tick < ticks; tick++) {
        if (adm1_advance(d, constants, D[tick], days)) return 1;
        memcpy(truths + tick * OUTPUTS, d->truth, sizeof d->truth);
    }
    return 0;
}
