/* The Kalman algebra around the generated model functions.
 *
 * Real upsets are steps, which a wandering disturbance follows too slowly or too nervously. So when the
 * readings surprise the quiet EKF, one more starts for each disturbance, which supposes "this one has just
 * jumped". They are weighed by how well they predict, and mixed as interacting multiple models (Blom and
 * Bar-Shalom 1988), until the quiet one wins again.
 *
 * Each filter linearises at an anchor: a path of the model that follows the estimate slowly, and closely once
 * the two part. Jacobians taken at the estimate itself would jitter with the sensors' noise. The filter would
 * read that as information on what no sensor reveals, grow sure of it, and drift there for months.
 * The anchor's feed ignores small moves for the same reason: the controller makes them in answer to that noise.
 *
 * Doses would shake the Jacobians far more. So where the pump doses, the algebra runs on a twin of the plant
 * that gets the same feed smoothly. The ripple between the two is simulated, taken off the readings, and put back
 * on the estimate after the step.
 */
#include <math.h>
#include <string.h>

#include "functions.h"
#include "structs.h" /* Gaussian, Kept and Filter, from layout.py */

enum { N = EKF_N, MOVING = EKF_MOVING, JUMPS = EKF_JUMPS, CHANNELS = EKF_CHANNELS, OUTPUTS = EKF_OUTPUTS };
enum { SUMS = EKF_SUMS }; /* the last of the states */
enum { ABSENT, USED, REJECTED, FORCED };

#define EACH(i, count) for (int i = 0; i < (count); i++)
#define MAX_SUBSTEPS 400
#define MAX_RELINEARISATIONS 5
#define LEAST_REACH 0.1
#define MOST_REACH 0.3
#define REACH_SPREADS 7.0
#define SURPRISE 3.5   /* deviations, of one reading or of the mean of the last few */
#define LEAN_SHARE 0.15
#define LEAN_WEIGHT 5.0
#define SPIKE 6.0
#define ALERT_STEPS 6  /* the least that the jumps are given */
#define LEARNING_D 4.0 /* the time in which a noise that is far off changes by a factor e */
#define MOST_NOISE 100.0
#define MOST_LAB_NOISE 9.0 /* or a filter that is wrong would learn to disbelieve the lab */
#define FIRST_LESSONS 8.0 /* the first ones count for more, as in a running mean */
#define LESSON_STEPS 4.0
#define RIPPLE_CYCLES 3.0
#define MOST_LEVER 1.5
#define RUNAWAY 50.0 /* a logarithm that no plant has, and far from those whose exponential overflows */

typedef int (*Generated)(const double **, double **, casadi_int *, double *, int);

/* What the doses do in one step. It is all zero under a smooth feed. */
typedef struct {
    double read[MOVING], readings[CHANNELS]; /* the ripple at the time of the readings, and what it adds to them */
    double plant[N], twin[N];                /* as foreseen for the step's end */
} Ripple;

/* What one filter made of one sample. */
typedef struct {
    double likelihood, outcome[CHANNELS], surprise[CHANNELS]; /* in deviations */
    double fused[CHANNELS];                                   /* days' worth; 0 if it only went into a sum */
    double moved[N], expected[N];                             /* each state's correction, and its variance */
} Fusion;

static void evaluate(Generated function, const Filter *f, const double *z, double feed, double h, double *value,
                     void *slope) {
    const double *inputs[] = {z, f->numbers, &feed, &h};
    double *outputs[] = {value, slope}, work[EKF_WORK + 1];
    function(inputs, outputs, 0, work, 0);
}

static double dot(const double *a, const double *b) {
    double sum = 0;
    EACH(i, N) sum += a[i] * b[i];
    return sum;
}

/* out = P h, for a symmetric P and an h that is mostly zero. */
static void times(const double P[N][N], const double *h, double *restrict out) {
    EACH(j, N) out[j] = 0;
    EACH(i, N) if (h[i] != 0) EACH(j, N) out[j] += h[i] * P[i][j];
}

static double clamp(double x, double low, double high) { return x < low ? low : x > high ? high : x; }

/* A NaN passes through, so that the caller sees it. */
static void confine(const Filter *f, double *z) { EACH(i, N) z[i] = clamp(z[i], f->lowest[i], f->highest[i]); }

/* Bring a disturbance back to its bound, and with it all that the filter had concluded from it. */
static void project(const Filter *f, Gaussian *g) {
    for (int i = MOVING; i < N; i++) {
        double excess = g->z[i] - clamp(g->z[i], f->lowest[i], f->highest[i]);
        if (excess != 0 && g->P[i][i] > 0) EACH(j, N) g->z[j] -= excess * g->P[j][i] / g->P[i][i];
    }
    confine(f, g->z);
}

/* A correction of d to a logarithm was worked out for d times the amount, not for e^d times. Where an amount is
 * next to nothing, and so its logarithm in much doubt, the difference would fill the tank out of thin air. */
static void temper(Gaussian *g, const Gaussian *prior) {
    EACH(i, MOVING) if (g->z[i] > prior->z[i] + 1) g->z[i] = prior->z[i] + 1 + log(g->z[i] - prior->z[i]);
}

/* Move the anchor without learning anything from it. The gas shows the methanogens' growth rate, but not how it
 * divides into their activity and the acids: those two are known only to lie on a curve, and the covariance lies
 * along its tangent at the anchor. Left as it is, it would cross the curve at the new anchor, and the filter
 * would take the crossing for a measurement. So it is turned with the tangent, and the rate stays as it was. */
static void move_anchor(const Filter *f, Gaussian *g, const double *to) {
    if (EKF_GUARDED) {
        double before, after, from_slope[N], to_slope[N], turn[N], P_turn[N];
        evaluate(growth, f, g->anchor, 0, 0, &before, from_slope);
        evaluate(growth, f, to, 0, 0, &after, to_slope);
        EACH(i, N) {
            before += from_slope[i] * (g->z[i] - g->anchor[i]), after += to_slope[i] * (g->z[i] - to[i]);
            turn[i] = from_slope[i] - to_slope[i];
        }
        g->z[EKF_ACTIVITY] += before - after;
        times(g->P, turn, P_turn);
        EACH(i, N) g->P[EKF_ACTIVITY][i] = g->P[i][EKF_ACTIVITY] += P_turn[i];
        g->P[EKF_ACTIVITY][EKF_ACTIVITY] += P_turn[EKF_ACTIVITY] + dot(turn, P_turn);
    }
    memcpy(g->anchor, to, sizeof g->anchor);
}

/* Take `weight` of b into a, keeping the mean and covariance of the two together. */
static void absorb(const Filter *f, Gaussian *a, Gaussian b, double weight) {
    if (weight <= 0) return;
    double share = weight / (a->weight += weight), apart[N], anchor[N];
    EACH(i, N) anchor[i] = a->anchor[i] + share * (b.anchor[i] - a->anchor[i]);
    move_anchor(f, a, anchor);
    move_anchor(f, &b, anchor);
    EACH(i, N) apart[i] = b.z[i] - a->z[i];
    EACH(i, N) {
        a->z[i] += share * apart[i];
        EACH(j, N) a->P[i][j] += share * (b.P[i][j] - a->P[i][j] + (1 - share) * (apart[i] * apart[j]));
    }
}

/* New jumps, of the last `span` days, branch from the mixture; old ones pass into the quiet filter. */
static void interact(Filter *f, double span) {
    double forgotten = -expm1(-f->span / f->jump_memory), born[N], none = 1;
    EACH(j, JUMPS) none -= born[j] = fmin(f->jump_rate[j] * span, 0.2 / JUMPS);
    EACH(j, 1 + JUMPS) f->bank[j].weight *= none;
    EACH(j, JUMPS) {
        Gaussian *g = &f->bank[1 + j], fresh = f->mixture;
        int i = (int)f->jump_state[j];
        absorb(f, &f->bank[0], *g, forgotten * g->weight);
        g->weight *= 1 - forgotten;
        fresh.P[i][i] += f->jump_variance[j];
        absorb(f, g, fresh, born[j]);
    }
}

static double smooth_feed(const Filter *f) { return f->cycle > 0 ? f->mean_feed : f->feed; }

static int substeps(const Filter *f, double span) { return (int)fmin(ceil(span / f->substep - 1e-9), MAX_SUBSTEPS); }

/* Carry along how far the state would be from `moved` if the feed were one deviation off. */
static void follow_feed(const Filter *f, const double *z, double h, const double *moved, double F[MOVING][N],
                        double *apart) {
    double other[MOVING], carried[MOVING], feed = smooth_feed(f);
    evaluate(glide, f, z, feed + (feed > f->feed_sd ? -f->feed_sd : f->feed_sd), h, other, 0);
    EACH(i, MOVING) carried[i] = dot(F[i], apart) + other[i] - moved[i];
    memcpy(apart, carried, sizeof carried);
}

static void predict(const Filter *f, Gaussian *g, int jumped, double span) {
    int steps = substeps(f, span);
    double h = steps ? span / steps : 0, kept[N], noise[N];
    double by_feed[N] = {0}; /* how the state depends on this span's feed, where that is in doubt */
    if (steps) EACH(i, N) {
        int returns = isfinite(f->memory[i]);
        kept[i] = returns ? exp(-h / f->memory[i]) : 1;
        noise[i] = f->kept.noise[i] * (returns ? (1 - kept[i] * kept[i]) * f->memory[i] / 2 : h);
        if (i == jumped) noise[i] += f->slide[i] * h;
    }
    EACH(step, steps) {
        double apart[N], path[MOVING], moved[MOVING], F[MOVING][N], FP[MOVING][N];
        EACH(i, N) apart[i] = g->z[i] - g->anchor[i];
        evaluate(transition, f, g->anchor, f->kept.anchor_feed, h, path, F);
        if (smooth_feed(f) == f->kept.anchor_feed) memcpy(moved, path, sizeof path);
        else evaluate(glide, f, g->anchor, smooth_feed(f), h, moved, 0);
        if (f->feed_sd > 0) follow_feed(f, g->anchor, h, moved, F, by_feed);
        EACH(i, MOVING) g->z[i] = moved[i] + dot(F[i], apart), g->anchor[i] = path[i];
        EACH(i, N) g->z[i] *= kept[i], g->anchor[i] *= kept[i];
        confine(f, g->z);
        confine(f, g->anchor);
        /* A disturbance's row of F has one entry: how much of it is kept. */
        EACH(i, MOVING) times(g->P, F[i], FP[i]);
        EACH(i, MOVING) for (int j = i; j < N; j++) {
            g->P[i][j] = g->P[j][i] = j < MOVING ? dot(FP[i], F[j]) : FP[i][j] * kept[j];
        }
        for (int i = MOVING; i < N; i++) for (int j = MOVING; j < N; j++) g->P[i][j] *= kept[i] * kept[j];
        /* Noise fades at a ceiling, or what no sensor reveals would grow without bound. */
        EACH(i, N) g->P[i][i] += fmin(noise[i], f->ceiling[i]) * fmax(0, 1 - g->P[i][i] / f->ceiling[i]);
    }
    if (f->feed_sd > 0) EACH(i, MOVING) EACH(j, MOVING) g->P[i][j] += by_feed[i] * by_feed[j];
}

/* Joseph's form, (I - kh) P (I - kh)' + k r k', for one measurement, multiplied out so that it is symmetric.
 * It holds for any gain, so a state can be left in doubt and not be corrected (Schmidt 1966). */
static void correct(Gaussian *restrict g, const double *restrict Ph, const double *restrict heeds, double variance,
                    double surprise) {
    double k[N];
    EACH(i, N) g->z[i] += (k[i] = heeds[i] * Ph[i] / variance) * surprise;
    EACH(i, N) EACH(j, N) g->P[i][j] += variance * (k[i] * k[j]) - (k[i] * Ph[j] + Ph[i] * k[j]);
}

/* Add one reading's error to the state `sum`. */
static void gather(Gaussian *g, int sum, const double *Ph, double variance, double surprise) {
    g->z[sum] -= surprise;
    EACH(i, N) g->P[sum][i] = g->P[i][sum] += Ph[i];
    g->P[sum][sum] += Ph[sum] + variance;
}

/* Fuse a measurement that lies `surprise` from what is expected, unless it is an outlier. `readings` is how
 * many it is the sum of. Returns the outcome. */
static int fuse(const Filter *f, Gaussian *g, int c, double *Ph, const double *heeds, double variance, double r,
                double surprise, double readings, Fusion *fusion) {
    double density = -0.5 * (surprise * surprise / variance + log(2 * M_PI * variance / (readings * readings)));
    int outcome = USED;
    fusion->surprise[c] = surprise / sqrt(variance);
    fusion->fused[c] = fmax(f->span, readings > 1 ? f->cycle : 0) + 1e-9;
    fusion->likelihood += fmax(density, f->outlier_log_density[c]);
    if (density < f->outlier_log_density[c] && fabs(fusion->surprise[c]) > 3) {
        if (readings == 1 && f->kept.rejections[c] < f->patience[c]) return REJECTED;
        /* It persists, so the filter is the one that is wrong. Widen it to where this value lies three
         * deviations out; a narrow filter would bend to it and stay sure of itself. */
        double widen = clamp(surprise * surprise / (9 * variance), 1, 4);
        EACH(i, N) EACH(j, N) g->P[i][j] += (widen - 1) * (Ph[i] * Ph[j]) / (variance - r + 1e-12);
        EACH(i, N) Ph[i] *= widen;
        variance = r + widen * (variance - r);
        /* And move by at most three deviations in one step. */
        surprise = copysign(fmin(fabs(surprise), 3 * sqrt(variance)), surprise);
        outcome = FORCED;
    }
    correct(g, Ph, heeds, variance, surprise);
    return outcome;
}

/* The errors of a whole cycle should add up to nothing. */
static void fuse_sums(const Filter *f, Gaussian *g, const double *heeds, Fusion *fusion) {
    EACH(c, CHANNELS) {
        int sum = (int)f->sum_state[c];
        double readings = f->kept.summed[c], Ph[N];
        if (!readings || g->P[sum][sum] <= 0) continue;
        /* The cycle is cut to whole steps, so half a reading's ripple may be left over. */
        double r = f->kept.ripple_variance[c] * (0.1 + pow(f->ripple_error * readings, 2)) + 1e-12;
        memcpy(Ph, g->P[sum], sizeof Ph);
        fuse(f, g, c, Ph, heeds, Ph[sum] + r, r, -g->z[sum], readings + 1e-9, fusion);
        g->z[sum] = 0;
        EACH(i, N) g->P[sum][i] = g->P[i][sum] = 0;
    }
}

/* How far the estimate may stand from the anchor. The meters' everyday errors must not reach that far: each leap
 * of the anchor passes for news of the acids, and nearly always for good news. A filter that supposes a jump
 * expects to move, and keeps its anchor close. */
static double quiet_reach(const Filter *f) {
    double variance = 0;
    EACH(i, N) if (f->of_a_meter[i]) variance = fmax(variance, f->kept.noise[i] * f->memory[i] / 2);
    return clamp(REACH_SPREADS * sqrt(variance), LEAST_REACH, MOST_REACH);
}

/* How far the logarithm of an amount moves with the twin's. A dose adds the same whatever the tank holds. */
static double lever(double ripple) { return fmin(exp(-ripple), MOST_LEVER); }

/* Fuse what was measured, linearising again while the state lands far off. */
static void update(const Filter *f, const Ripple *ripple, Gaussian *g, int jumped, Fusion *fusion) {
    const Gaussian prior = *g;
    double moved = INFINITY, at[N], heeds[2][N]; /* the online sensors, and what measures more directly */
    double reach = jumped < 0 ? quiet_reach(f) : LEAST_REACH;
    EACH(i, N) heeds[0][i] = i == jumped ? 1 : f->heeds[i], heeds[1][i] = 1;
    for (int pass = 0; pass < MAX_RELINEARISATIONS && moved > reach; pass++) {
        double expected[CHANNELS], H[CHANNELS][N];
        memcpy(at, pass ? g->z : g->anchor, sizeof at);
        evaluate(measure, f, at, 0, 0, expected, H);
        if (pass) *g = prior, move_anchor(f, g, at);
        fusion->likelihood = moved = 0;
        EACH(c, CHANNELS) {
            fusion->outcome[c] = ABSENT, fusion->fused[c] = fusion->surprise[c] = 0;
            if (isnan(f->y[c])) continue;
            double Ph[N], r = f->kept.white[c] * f->r[c], shaken = f->kept.ripple_variance[c];
            if (f->cycle > 0 && f->direct[c]) EACH(i, MOVING) H[c][i] *= lever(ripple->read[i]);
            double surprise = f->y[c] - ripple->readings[c] - expected[c] - dot(H[c], g->z) + dot(H[c], at);
            times(g->P, H[c], Ph);
            double variance = dot(H[c], Ph);
            if (f->cycle > 0 && f->sum_state[c]) {
                double sd = sqrt(variance + r + shaken), spike = SPIKE * sd;
                fusion->outcome[c] = fabs(surprise) > spike ? REJECTED : USED;
                fusion->surprise[c] = surprise / sd / 2;
                gather(g, (int)f->sum_state[c], Ph, variance + r, clamp(surprise, -spike, spike));
            } else {
                r += 0.1 * shaken;
                fusion->outcome[c] = fuse(f, g, c, Ph, heeds[f->direct[c] != 0], variance + r, r, surprise, 1, fusion);
            }
        }
        if (f->closes) fuse_sums(f, g, heeds[0], fusion);
        if (EKF_GUARDED) temper(g, &prior); /* the thesis's filter stays as published */
        project(f, g);
        EACH(i, N - SUMS) moved = fmax(moved, fabs(g->z[i] - at[i]));
        /* A cycle's sums were gathered along the old path, and are not linearised again. */
        if (f->cycle > 0 && moved > reach && f->closes) {
            memcpy(at, g->z, sizeof at);
            break;
        }
    }
    double follow = -expm1(-f->span / f->anchor_memory);
    EACH(i, N) {
        at[i] += follow * (g->z[i] - at[i]);
        fusion->moved[i] = g->z[i] - prior.z[i];
        fusion->expected[i] = fmax(prior.P[i][i] - g->P[i][i], 0);
    }
    move_anchor(f, g, at);
}

static void pass_step(const Filter *f, const Ripple *ripple, Gaussian *g, int jumped, Fusion *fusion) {
    predict(f, g, jumped, f->span - f->age);
    update(f, ripple, g, jumped, fusion);
    predict(f, g, jumped, f->age);
}

/* In a filter with the right noise, a state's corrections are independent, and as large as it expects. If they
 * add up to more, the state moves more than was supposed. Outliers and upsets teach no more than a large step. */
static void learn(Filter *f, const Fusion *fusion, const double *leaned) {
    Kept *k = &f->kept;
    int learns = 0;
    EACH(i, N) {
        if (f->least_noise[i] == f->most_noise[i]) continue;
        learns = 1;
        k->moved[i] += fusion->moved[i], k->expected[i] += fusion->expected[i];
    }
    if (learns) EACH(c, CHANNELS) if (fusion->fused[c]) {
        double pace = f->from_lab[c] ? 0.1 : fmin(fusion->fused[c] / LEARNING_D, 0.05);
        /* Surprises that lean one way are no scatter. Taken for it, they would deafen the filter to their cause. */
        double surprise = clamp(fusion->surprise[c], -3, 3), lean = f->from_lab[c] ? 0 : clamp(leaned[c], -1, 1);
        double white = k->white[c] * exp(pace * (surprise * (surprise - LEAN_WEIGHT * lean) - 1));
        k->white[c] = clamp(white, f->least_white[c], f->from_lab[c] ? MOST_LAB_NOISE : MOST_NOISE);
    }
    EACH(i, N) if (f->least_noise[i] < f->most_noise[i]) {
        /* Half its memory: so a meter's daily swing cancels out of the feed's corrections. */
        double length = f->memory[i] / 2;
        /* One correction cannot tell a state that moves from a sensor that scatters, so daily rows need several. */
        if (1.5 * f->span >= length) length = LESSON_STEPS * f->span;
        if ((k->lesson[i] += f->span) < length - f->span / 2 || !f->closes) continue;
        double pace = fmax(fmin(k->lesson[i] / LEARNING_D, 0.08), 2 / (FIRST_LESSONS + k->lessons[i]++));
        if (k->expected[i] > 0) {
            /* A state that the readings hardly inform cannot be judged by them. */
            double heard = fmin(6 * k->expected[i] / (k->noise[i] * f->memory[i]), 1);
            double excess = fmin(k->moved[i] * k->moved[i] / k->expected[i], 9) - 1;
            double change = heard * excess + 0.02 * log(f->usual_noise[i] / k->noise[i]);
            k->noise[i] = clamp(k->noise[i] * exp(pace * change), f->least_noise[i], f->most_noise[i]);
        }
        k->moved[i] = k->expected[i] = k->lesson[i] = 0;
    }
}

static int surprised(Filter *f, const Fusion *fusion) {
    int any = 0;
    EACH(c, CHANNELS) if (fusion->outcome[c] != ABSENT || fusion->fused[c]) {
        double *lean = &f->kept.lean[c];
        *lean += LEAN_SHARE * (clamp(fusion->surprise[c], -4, 4) - *lean);
        any |= fabs(fusion->surprise[c]) > SURPRISE || fabs(*lean) > SURPRISE * sqrt(LEAN_SHARE / (2 - LEAN_SHARE));
    }
    return any;
}

static void smoothed(const Filter *f, const double *z, double *twin) {
    EACH(i, N) twin[i] = z[i] - (i < MOVING ? f->kept.ripple[i] : 0);
    confine(f, twin);
}

static void shift(Filter *f, const double *by, double sign) {
    EACH(i, MOVING) f->mixture.z[i] += sign * by[i];
    if (f->kept.alert) EACH(j, 1 + JUMPS) EACH(i, MOVING) f->bank[j].z[i] += sign * by[i];
}

static void run_both(const Filter *f, Ripple *ripple, double span) {
    int steps = substeps(f, span);
    EACH(step, steps) {
        double after[MOVING];
        evaluate(glide, f, ripple->plant, f->feed, span / steps, after, 0);
        memcpy(ripple->plant, after, sizeof after);
        evaluate(glide, f, ripple->twin, f->mean_feed, span / steps, after, 0);
        memcpy(ripple->twin, after, sizeof after);
        confine(f, ripple->plant);
    }
}

/* Foresee the ripple through this step, and make the estimate the twin's. */
static void take_ripple_off(Filter *f, Ripple *ripple) {
    Kept *k = &f->kept;
    double dosed[CHANNELS], smooth[CHANNELS], share = -expm1(-f->span / (2 * f->cycle));
    memcpy(ripple->plant, f->mixture.z, sizeof ripple->plant);
    smoothed(f, f->mixture.z, ripple->twin);
    shift(f, k->ripple, -1);
    run_both(f, ripple, f->span - f->age);
    evaluate(measure, f, ripple->plant, 0, 0, dosed, 0);
    evaluate(measure, f, ripple->twin, 0, 0, smooth, 0);
    EACH(i, MOVING) ripple->read[i] = ripple->plant[i] - ripple->twin[i];
    EACH(c, CHANNELS) {
        double added = ripple->readings[c] = dosed[c] - smooth[c];
        k->ripple_variance[c] += share * (added * added - k->ripple_variance[c]);
    }
    run_both(f, ripple, f->age);
}

/* The plant shares the twin's correction. The twin is drawn to the plant, so that their slow states do not part. */
static void put_ripple_back(Filter *f, const Ripple *ripple) {
    double apart[MOVING], leak = -expm1(-f->span / (RIPPLE_CYCLES * f->cycle));
    EACH(i, MOVING) {
        double foreseen = ripple->plant[i] - ripple->twin[i];
        apart[i] = foreseen + (lever(foreseen) - 1) * (f->mixture.z[i] - ripple->twin[i]);
        double drawn = log1p(leak * expm1(fmin(apart[i], 3)));
        f->kept.ripple[i] = apart[i] - drawn;
        f->mixture.anchor[i] += drawn;
        if (f->kept.alert) EACH(j, 1 + JUMPS) f->bank[j].anchor[i] += drawn;
    }
    shift(f, apart, 1);
    confine(f, f->mixture.z);
}

static void forget_ripple(Kept *k) {
    memset(k->ripple, 0, sizeof k->ripple);
    memset(k->ripple_variance, 0, sizeof k->ripple_variance);
    k->peak[0] = k->peak[1] = k->peak_sd[0] = k->peak_sd[1] = 0;
}

/* The highest acids over the twin's, in this cycle and in the one before. */
static void follow_peak(Filter *f) {
    Kept *k = &f->kept;
    if ((k->peak_age += f->span) > f->cycle) {
        k->peak[1] = k->peak[0], k->peak_sd[1] = k->peak_sd[0];
        k->peak[0] = k->peak_age = 0;
    }
    double over = f->value[EKF_VFA] - f->smooth_value[EKF_VFA];
    if (over > k->peak[0]) k->peak[0] = over, k->peak_sd[0] = f->sd[EKF_VFA];
}

/* Form the outputs from the mixture. Returns 0 if any of it is not finite. */
int ekf_summarise(Filter *f) {
    double J[OUTPUTS][N], PJ[N], twin[N], sum = 0;
    evaluate(publish, f, f->mixture.z, 0, 0, f->value, J);
    EACH(i, MOVING) if (f->kept.ripple[i] != 0) {
        double factor = lever(f->kept.ripple[i]);
        EACH(o, OUTPUTS) J[o][i] *= factor;
    }
    EACH(o, OUTPUTS) {
        times(f->mixture.P, J[o], PJ);
        double variance = dot(J[o], PJ);
        f->sd[o] = sqrt(fmax(variance, 0));
        if (o == EKF_VFA) f->activity_sd = fmax(-PJ[EKF_ACTIVITY], 0) / fmax(f->sd[o], 1e-9);
        sum += f->value[o] + variance;
    }
    smoothed(f, f->mixture.z, twin);
    if (memcmp(twin, f->mixture.z, sizeof twin)) evaluate(publish, f, twin, 0, 0, f->smooth_value, 0);
    else memcpy(f->smooth_value, f->value, sizeof f->value);
    EACH(i, N) sum += twin[i] + f->kept.noise[i] + f->mixture.P[i][i];
    EACH(c, CHANNELS) sum += f->kept.white[c] + f->kept.ripple_variance[c];
    return isfinite(sum + f->mixture.weight);
}

/* Begin again from the mixture's mean and covariance, with no jump under way. */
void ekf_adopt_mixture(Filter *f) {
    confine(f, f->mixture.z);
    memcpy(f->mixture.anchor, f->mixture.z, sizeof f->mixture.z);
    f->mixture.weight = 1;
    f->kept.alert = 0;
    ekf_summarise(f);
}

/* Start at the steady state of f->feed. The states lean on the disturbances as the steady state does, and
 * have a spread of their own. */
void ekf_start(Filter *f) {
    double zero[N] = {0}, S[N][N];
    Gaussian *g = &f->mixture;
    evaluate(settle, f, zero, f->feed, 0, g->z, S);
    /* What passes within days has had no time to move the steady state. */
    EACH(i, MOVING) for (int k = MOVING; k < N; k++) S[i][k] *= fmin(f->memory[k] * f->feed / 2, 1);
    EACH(i, N) EACH(j, N) {
        g->P[i][j] = i == j && i < MOVING ? f->start_variance[i] : 0;
        EACH(k, N) g->P[i][j] += S[i][k] * S[j][k] * f->start_variance[k];
    }
    memset(&f->kept, 0, sizeof f->kept);
    memcpy(f->kept.noise, f->usual_noise, sizeof f->usual_noise);
    ekf_adopt_mixture(f);
}

/* A step of the whole bank. `fusion` gets that of the filter which then weighs most. */
static void weigh_jumps(Filter *f, const Ripple *ripple, double span, Fusion *fusion) {
    Fusion each[1 + JUMPS];
    double log_weight[1 + JUMPS], total = 0;
    int best = 0;
    interact(f, span);
    EACH(j, 1 + JUMPS) {
        pass_step(f, ripple, &f->bank[j], j ? (int)f->jump_state[j - 1] : -1, &each[j]);
        log_weight[j] = log(f->bank[j].weight) + each[j].likelihood;
        if (log_weight[j] > log_weight[best]) best = j;
    }
    EACH(j, 1 + JUMPS) total += f->bank[j].weight = exp(log_weight[j] - log_weight[best]);
    EACH(j, 1 + JUMPS) f->bank[j].weight /= total;
    f->mixture = f->bank[0];
    EACH(j, JUMPS) absorb(f, &f->mixture, f->bank[1 + j], f->bank[1 + j].weight);
    *fusion = each[best];
}

int ekf_step(Filter *f) {
    Fusion fusion;
    Kept *k = &f->kept;
    Ripple ripple = {0};
    double leaned[CHANNELS];
    memcpy(leaned, k->lean, sizeof leaned);
    if (f->cycle > 0) take_ripple_off(f, &ripple);
    else forget_ripple(k);
    double off = smooth_feed(f) - k->anchor_feed;
    if (fabs(off) < f->feed_reach * k->anchor_feed) k->anchor_feed -= expm1(-f->span / f->anchor_memory) * off;
    else k->anchor_feed = smooth_feed(f);
    EACH(c, CHANNELS) k->summed[c] += f->cycle > 0 && f->sum_state[c] && !isnan(f->y[c]);
    if (k->alert) {
        weigh_jumps(f, &ripple, f->span, &fusion);
        k->alert = surprised(f, &fusion) ? 1 : k->alert + (f->closes != 0);
        /* A slow plant refutes a jump so slowly that new ones would keep the bank running for ever. */
        int long_quiet = k->alert * fmax(f->span, f->cycle) > f->jump_memory;
        if (k->alert > ALERT_STEPS && f->bank[0].weight > (long_quiet ? 0.5 : 0.97)) k->alert = 0;
    } else {
        Gaussian quiet = f->mixture;
        pass_step(f, &ripple, &quiet, -1, &fusion);
        /* The model errs most in a plant whose pump has stopped, and that is no jump. */
        int stopped = f->feed_sd > 0 && f->feed < f->feed_sd / 10;
        if (surprised(f, &fusion) && JUMPS && f->jump_rate[0] > 0 && f->span > 0 && !stopped) {
            EACH(j, 1 + JUMPS) f->bank[j] = f->mixture, f->bank[j].weight = j == 0;
            weigh_jumps(f, &ripple, f->span / LEAN_SHARE, &fusion);
            k->alert = 1;
        } else {
            f->mixture = quiet;
        }
    }
    learn(f, &fusion, leaned);
    if (f->cycle > 0) put_ripple_back(f, &ripple);
    EACH(c, CHANNELS) {
        f->outcome[c] = fusion.outcome[c];
        if (f->closes) k->summed[c] = 0;
        if (f->outcome[c] == USED) k->rejections[c] = 0;
        if (f->outcome[c] == REJECTED) k->rejections[c] += 1;
    }
    int finite = ekf_summarise(f);
    if (f->cycle > 0) follow_peak(f);
    /* The estimate has bounds, but its twin has none, and can run away in a tank that is dead. */
    EACH(i, MOVING) finite &= fabs(k->ripple[i]) < RUNAWAY;
    EACH(o, OUTPUTS) finite &= fabs(f->value[o]) < 4 * RUNAWAY && fabs(f->smooth_value[o]) < 4 * RUNAWAY;
    return finite;
}
