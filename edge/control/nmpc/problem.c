/* One call solves the problem: it loads the numbers, and repeats acados's real-time iteration until the
 * moves settle. Setting each stage from Python would cost more than the solve.
 */
#include <math.h>
#include <string.h>

#include "acados_solver_feed.h"
#include "functions.h"
#include "quietly.h" /* from acados_build.py */
#include "structs.h" /* Plant, Stage and Problem, from layout.py */

enum { N = FEED_N, NX = FEED_NX, VFA = 3, FEED = NX - 1 };
enum { SOLVED, NOT_CONVERGED, QP_FAILED, NOT_FINITE };
/* The answer of a QP. Where the acids ride on their bound, its solver can circle the solution until it runs out
 * of iterations. Such a rough answer is still a direction to try. */
enum { EXACT, ROUGH, USELESS };

#define EACH(k, count) for (int k = 0; k < (count); k++)
#define LOWEST_LOG_VFA -30.0
#define HALVINGS 6
#define FIRST_BARRIER 1e-2 /* the costs are small, and the QP solver's own start of 1 wastes an iteration */

typedef struct {
    double x[N + 1][NX], methane[N + 1];
} Path;

typedef struct {
    Stage stage[N + 1];
    double highest[N];
} Setting;

feed_solver_capsule *nmpc_create(void) {
    feed_solver_capsule *capsule = feed_acados_create_capsule();
    if (feed_acados_create(capsule)) return NULL;
    ocp_nlp_solver_opts_set(capsule->nlp_config, capsule->nlp_opts, "qp_mu0", &(double){FIRST_BARRIER});
    return capsule;
}

void nmpc_free(feed_solver_capsule *capsule) {
    feed_acados_free(capsule);
    feed_acados_free_capsule(capsule);
}

static void bound(feed_solver_capsule *c, int node, const char *field, double *values) {
    ocp_nlp_constraints_model_set(c->nlp_config, c->nlp_dims, c->nlp_in, node, field, values);
}

static void penalise(feed_solver_capsule *c, int node, const char *field, double value) {
    ocp_nlp_cost_model_set(c->nlp_config, c->nlp_dims, c->nlp_in, node, field, &value);
}

/* Bring feeds inside the hard bounds. */
static void confine(const Problem *p, const Setting *s, double *feed) {
    double before = p->x0[FEED];
    EACH(k, N) {
        double reach = p->rate * p->h[k];
        before = feed[k] = fmin(fmin(fmax(feed[k], fmax(before - reach, p->lowest)), before + reach), s->highest[k]);
    }
}

/* Hand the numbers to acados. */
static void load(feed_solver_capsule *c, Problem *p, Setting *s) {
    double reachable = p->x0[FEED], ahead = 0;
    EACH(k, N + 1) {
        s->stage[k] = (Stage){.plant = p->plant,
                              .h = k < N ? p->h[k] : 0,
                              .target = k ? p->target[k - 1] : 0,
                              .error_weight = k ? sqrt(p->h[k - 1]) / p->error_scale : 0,
                              .move_weight = k < N ? 1 / (sqrt(p->h[k]) * p->move_scale) : 0};
        /* The passing part of the feed's strength fades over the horizon. */
        s->stage[k].plant.strength *= exp(p->swing * expm1(-(ahead + s->stage[k].h / 2) / p->swing_memory));
        ahead += s->stage[k].h;
        feed_acados_update_params(c, k, (double *)&s->stage[k], FEED_NP);
    }
    bound(c, 0, "lbx", p->x0);
    bound(c, 0, "ubx", p->x0);
    EACH(k, N) {
        double up = p->rate * p->h[k], down = -up;
        /* A ceiling that the rate limit cannot get down to in time gives way, so the problem is always
         * feasible. The slack of 1 % leaves the interior that the QP solver needs. */
        reachable = fmax(reachable - 0.99 * up, p->lowest + 0.01 * up);
        ahead -= p->h[k];
        s->highest[k] = fmax(fmin(p->highest, p->terminal_highest + 0.99 * p->rate * fmax(ahead, 0)), reachable);
        bound(c, k, "lbu", &down);
        bound(c, k, "ubu", &up);
        bound(c, k + 1, "lbx", (double[]){LOWEST_LOG_VFA, p->lowest});
        bound(c, k + 1, "ubx", (double[]){p->log_vfa_limit, s->highest[k]});
        penalise(c, k + 1, "zu", p->vfa_linear * p->h[k]);
        penalise(c, k + 1, "Zu", p->vfa_quadratic * p->h[k]);
    }
}

/* Run the model along these feeds. Returns their cost. */
static double simulate(const Problem *p, const Setting *s, const double *feed, Path *path) {
    double cost = 0, work[WORK + 1];
    memcpy(path->x[0], p->x0, sizeof p->x0);
    EACH(k, N + 1) {
        const Stage *stage = &s->stage[k];
        double move = k < N ? feed[k] - path->x[k][FEED] : 0;
        const double *inputs[] = {path->x[k], &move, (const double *)stage};
        double *outputs[] = {k < N ? path->x[k + 1] : NULL, &path->methane[k]};
        advance(inputs, outputs, 0, work, 0);
        double error = stage->error_weight * (path->methane[k] - stage->target);
        double effort = stage->move_weight * move, excess = fmax(path->x[k][VFA] - p->log_vfa_limit, 0);
        cost += 0.5 * (error * error + effort * effort);
        if (k) cost += p->h[k - 1] * excess * (p->vfa_linear + 0.5 * p->vfa_quadratic * excess);
    }
    return cost;
}

/* One iteration of acados from the present path. */
static int iterate(feed_solver_capsule *c, const Problem *p, Path *path, double *feed) {
    double zero = 0, sum = p->x0[FEED];
    EACH(k, N + 1) {
        double move = k < N ? p->feed[k] - path->x[k][FEED] : 0;
        ocp_nlp_out_set(c->nlp_config, c->nlp_dims, c->nlp_out, k, "x", path->x[k]);
        if (k < N) ocp_nlp_out_set(c->nlp_config, c->nlp_dims, c->nlp_out, k, "u", &move);
        if (k) ocp_nlp_out_set(c->nlp_config, c->nlp_dims, c->nlp_out, k, "sl", &zero);
        if (k) ocp_nlp_out_set(c->nlp_config, c->nlp_dims, c->nlp_out, k, "su", &zero);
    }
    int status = quietly(feed_acados_solve, c), qp_status;
    ocp_nlp_get(c->nlp_config, c->nlp_solver, "qp_status", &qp_status);
    EACH(k, N) {
        double move;
        ocp_nlp_out_get(c->nlp_config, c->nlp_dims, c->nlp_out, k, "u", &move);
        feed[k] = sum += move;
    }
    return status || !isfinite(sum) ? USELESS : qp_status ? ROUGH : EXACT;
}

int nmpc_solve(feed_solver_capsule *c, Problem *p) {
    Setting setting;
    Path best;
    double sum = 0;
    for (const double *number = (double *)p; number < p->methane; number++) sum += *number;
    if (!isfinite(sum)) return NOT_FINITE;
    load(c, p, &setting);
    confine(p, &setting, p->feed);
    double cost = simulate(p, &setting, p->feed, &best);
    if (!isfinite(cost)) return NOT_FINITE;

    for (p->iterations = 1; p->iterations <= p->max_iterations; p->iterations++) {
        double feed[N], change = 0;
        int answer = iterate(c, p, &best, feed);
        if (answer == USELESS) {
            feed_acados_reset(c, 1); /* a NaN left in the QP's memory would spoil every later solve */
            return QP_FAILED;
        }
        if (answer == ROUGH) confine(p, &setting, feed);
        EACH(k, N) change = fmax(change, fabs(feed[k] - p->feed[k]));
        /* Full Gauss-Newton steps can cycle when the target is out of reach, so the cost must fall. */
        int improved = 0;
        for (int halving = 0; halving < HALVINGS && !improved; halving++) {
            Path path;
            double trial = simulate(p, &setting, feed, &path);
            if ((improved = trial <= cost)) {
                if (cost - trial <= p->least_gain * cost) change = 0;
                cost = trial;
                best = path;
                memcpy(p->feed, feed, sizeof feed);
            }
            EACH(k, N) feed[k] = 0.5 * (feed[k] + p->feed[k]);
        }
        if (answer == ROUGH && !improved && p->iterations == 1) return QP_FAILED;
        if (change <= p->tolerance || !improved) {
            EACH(k, N) p->methane[k] = best.methane[k + 1], p->vfa[k] = exp(best.x[k + 1][VFA]);
            return SOLVED;
        }
    }
    return NOT_CONVERGED;
}
