/* One call plans the ration: it lays the numbers out along the horizon, and repeats acados's real-time
 * iteration until the model bears out what the QP expected.
 */
#include <math.h>
#include <string.h>

#include "acados_solver_ration.h"
#include "functions.h"
#include "quietly.h" /* from acados_build.py */
#include "structs.h" /* Plant, Farm, Stage and Problem, from layout.py */

enum { N = RATION_N, NX = RATION_NX, NU = RATION_NU, ROWS = AT_ROWS, VFA = AT_VFA, HELD = AT_HELD, BOXED = 2 + NU };
enum { SOLVED, NOT_CONVERGED, QP_FAILED, NOT_FINITE };
#define EACH(k, count) for (int k = 0; k < (count); k++)
#define HALVINGS 5
#define FAR_UNDER 1.0 /* in the logarithm of the acids */
#define FIRST_BARRIER 100.0 /* the prices are large, and the QP solver's own start of 1 costs iterations */
#define GAP 1e-4 /* between two bounds that are equal, since the QP solver needs an interior */

typedef struct {
    double x[N + 1][NX], u[N + 1][NU];
} Path;

ration_solver_capsule *ration_create(void) {
    ration_solver_capsule *capsule = ration_acados_create_capsule();
    if (ration_acados_create(capsule)) return NULL;
    ocp_nlp_solver_opts_set(capsule->nlp_config, capsule->nlp_opts, "qp_mu0", &(double){FIRST_BARRIER});
    return capsule;
}

void ration_free(ration_solver_capsule *capsule) {
    ration_acados_free(capsule);
    ration_acados_free_capsule(capsule);
}

static double clamp(double x, double low, double high) { return x < low ? low : x > high ? high : x; }

static void step(const Problem *p, Path *path, int k) {
    double work[AT_WORK + 1], *outputs[] = {path->x[k + 1]};
    advance((const double *[]){path->x[k], path->u[k], (const double *)&p->stage[k]}, outputs, 0, work, 0);
}

static void simulate(const Problem *p, Path *path) {
    memcpy(path->x[0], p->x0, sizeof p->x0);
    EACH(k, N) step(p, path, k);
}

/* The cost at node k without that of its bounds. `rows` gets what is bounded there. */
static double node(const Problem *p, const Path *path, int k, double *rows, double *flow) {
    double work[AT_WORK + 1], cost[2], *outputs[] = {cost, cost + 1, rows + BOXED, flow};
    judge((const double *[]){path->x[k], path->u[k], (const double *)&p->stage[k]}, outputs, 0, work, 0);
    rows[0] = path->x[k][VFA];
    memcpy(rows + 1, path->x[k] + HELD, (BOXED - 1) * sizeof *rows);
    return cost[k == N];
}

static double merit(const Problem *p, const Path *path) {
    double cost = 0, rows[ROWS], flow;
    EACH(k, N + 1) {
        cost += node(p, path, k, rows, &flow);
        if (k) EACH(i, ROWS) {
            double out = fabs(rows[i] - clamp(rows[i], p->node_low[k - 1][i], p->node_high[k - 1][i]));
            cost += p->node_weight[k - 1] * out * (p->linear[i] + 0.5 * p->quadratic[i] * out);
        }
    }
    return cost;
}

/* Fill in each stage and each node's bounds, and run the model along the guess. */
static void lay_out(Problem *p, Path *path) {
    double ahead = 0, highest = -INFINITY, now[ROWS], flow;
    EACH(k, N + 1) {
        double h = p->h[k < N ? k : N - 1], heed = exp(-ahead / p->foresight);
        p->stage[k] = (Stage){.farm = p->farm,
                              .h = h,
                              .use = k < N ? p->use[k] : 0,
                              .smoothness = sqrt(p->smoothness * h),
                              .thrift = sqrt(p->thrift * h),
                              .centring = k ? sqrt(p->centring * p->node_weight[k - 1]) : 0,
                              .ending = sqrt(p->ending)};
        if (k < N) p->node_weight[k] = sqrt(h * (k + 1 < N ? p->h[k + 1] : h)) * heed;
        ahead += h;
    }
    memset(path, 0, sizeof *path);
    memcpy(path->x[0], p->x0, sizeof p->x0);
    node(p, path, 0, now, &flow);

    ahead = 0;
    EACH(k, N) {
        /* A mean that lies outside its bounds has to come back only as fast as a feed at that bound brings it. */
        double left = exp(-(ahead += p->h[k]) / p->farm.memory);
        EACH(i, ROWS) {
            p->node_low[k][i] = p->low[i] - left * fmax(p->low[i] - now[i], 0);
            p->node_high[k][i] = p->high[i] + left * fmax(now[i] - p->high[i], 0) + GAP;
        }
        p->node_high[k][0] = p->high[0];
        p->node_low[k][1] = p->held_low[k], p->node_high[k][1] = p->held_high[k] + GAP;
    }
    /* Gas that is flared, or that the engine goes without, is not owed for ever. So where the guess leaves the
     * holder far behind, the plan is let off the rest. */
    EACH(k, N) {
        EACH(i, NU) path->u[k][i] = clamp(p->u[i][k], p->u_low[i][k], p->u_high[i][k]);
        step(p, path, k);
        double held = path->x[k + 1][HELD];
        path->x[k + 1][HELD] = clamp(held, -p->overshoot, p->capacity + p->overshoot);
        p->stage[k].use += (held - path->x[k + 1][HELD]) / p->h[k];
        highest = fmax(highest, path->x[k + 1][VFA]);
    }
    if (highest < p->high[0] - FAR_UNDER) return;
    Path bearable = {0};
    EACH(k, N) EACH(i, NU) bearable.u[k][i] = p->bearable[i];
    simulate(p, &bearable);
    EACH(k, N) p->node_high[k][0] = fmax(p->high[0], bearable.x[k + 1][VFA]);
}

static void bound(ration_solver_capsule *c, int at, const char *field, double *values) {
    ocp_nlp_constraints_model_set(c->nlp_config, c->nlp_dims, c->nlp_in, at, field, values);
}

static void penalise(ration_solver_capsule *c, int at, const char *field, const double *prices, double weight) {
    double weighed[ROWS];
    EACH(i, ROWS) weighed[i] = weight * prices[i];
    ocp_nlp_cost_model_set(c->nlp_config, c->nlp_dims, c->nlp_in, at, field, weighed);
}

static void load(ration_solver_capsule *c, Problem *p) {
    EACH(k, N + 1) ration_acados_update_params(c, k, (double *)&p->stage[k], RATION_NP);
    bound(c, 0, "lbx", p->x0);
    bound(c, 0, "ubx", p->x0);
    EACH(k, N) {
        double low[NU], high[NU];
        EACH(i, NU) low[i] = p->u_low[i][k], high[i] = p->u_high[i][k] + GAP;
        bound(c, k, "lbu", low);
        bound(c, k, "ubu", high);
        bound(c, k + 1, "lbx", p->node_low[k]);
        bound(c, k + 1, "ubx", p->node_high[k]);
        bound(c, k + 1, "lh", p->node_low[k] + BOXED);
        bound(c, k + 1, "uh", p->node_high[k] + BOXED);
        penalise(c, k + 1, "zl", p->linear, p->node_weight[k]);
        penalise(c, k + 1, "zu", p->linear, p->node_weight[k]);
        penalise(c, k + 1, "Zl", p->quadratic, p->node_weight[k]);
        penalise(c, k + 1, "Zu", p->quadratic, p->node_weight[k]);
    }
}

/* One iteration of acados from `path`. Returns 0 if its QP failed. */
static int iterate(ration_solver_capsule *c, const Problem *p, Path *path, Path *found) {
    double zeros[ROWS] = {0};
    EACH(k, N + 1) {
        ocp_nlp_out_set(c->nlp_config, c->nlp_dims, c->nlp_out, k, "x", path->x[k]);
        if (k < N) ocp_nlp_out_set(c->nlp_config, c->nlp_dims, c->nlp_out, k, "u", path->u[k]);
        ocp_nlp_out_set(c->nlp_config, c->nlp_dims, c->nlp_out, k, "sl", zeros);
        ocp_nlp_out_set(c->nlp_config, c->nlp_dims, c->nlp_out, k, "su", zeros);
    }
    int status = quietly(ration_acados_solve, c), qp_status;
    ocp_nlp_get(c->nlp_config, c->nlp_solver, "qp_status", &qp_status);
    memset(found, 0, sizeof *found);
    EACH(k, N + 1) ocp_nlp_out_get(c->nlp_config, c->nlp_dims, c->nlp_out, k, "x", found->x[k]);
    EACH(k, N) {
        ocp_nlp_out_get(c->nlp_config, c->nlp_dims, c->nlp_out, k, "u", found->u[k]);
        EACH(i, NU) found->u[k][i] = clamp(found->u[k][i], p->u_low[i][k], p->u_high[i][k]);
    }
    return status == 0 && qp_status == 0;
}

/* What the feeds in `u` lead to, in a holder that has ends. */
void ration_forecast(Problem *p) {
    Path path = {0};
    double rows[ROWS];
    memcpy(path.x[0], p->x0, sizeof p->x0);
    EACH(k, N) {
        EACH(i, NU) path.u[k][i] = p->u[i][k];
        step(p, &path, k);
        double held = path.x[k + 1][HELD] + (p->stage[k].use - p->use[k]) * p->h[k];
        p->held[k] = path.x[k + 1][HELD] = clamp(held, 0, p->capacity);
        p->spilt[k] = held - p->held[k];
        p->vfa[k] = exp(path.x[k + 1][VFA]);
        node(p, &path, k + 1, rows, &p->flow[k]);
    }
}

int ration_solve(ration_solver_capsule *c, Problem *p) {
    Path best, found;
    double sum = 0;
    for (const double *number = (double *)p; number < p->held; number++) sum += *number;
    if (!isfinite(sum)) return NOT_FINITE;
    lay_out(p, &best);
    double cost = merit(p, &best);
    if (!isfinite(cost)) return NOT_FINITE;
    load(c, p);

    /* A plan that has not settled is still the best so far, and the next step goes on from it. */
    for (p->iterations = 1;; p->iterations++) {
        if (!iterate(c, p, &best, &found)) {
            ration_acados_reset(c, 1); /* a NaN left in the QP's memory would spoil every later solve */
            if (p->iterations == 1) return QP_FAILED;
            break;
        }
        double expected = merit(p, &found), before = cost;
        for (int halving = 0; halving < HALVINGS && cost == before; halving++) {
            simulate(p, &found);
            double trial = merit(p, &found);
            if (trial < cost) cost = trial, best = found;
            EACH(k, N) EACH(i, NU) found.u[k][i] = 0.5 * (found.u[k][i] + best.u[k][i]);
        }
        if (cost == before || fabs(cost - expected) < p->tolerance || p->iterations >= p->max_iterations) break;
    }
    EACH(k, N) EACH(i, NU) p->u[i][k] = best.u[k][i];
    ration_forecast(p);
    return SOLVED;
}
