"""The sir, dacca and measles examples with their components written as C snippets.

Each function takes the options of its namesake in `pomprs.examples`, whose data, covariates and parameters it
keeps. Run this file to filter the sir model in both forms.
"""

import pomprs as pp

SIR_RINIT = """
double scale = pop / (S_0 + I_0 + R_0);
S = nearbyint(scale * S_0);
I = nearbyint(scale * I_0);
R = nearbyint(scale * R_0);
cases = W = 0;
"""
SIR_STEP = """
double beta = dot_product(3, &beta1, &seas_1), noise = rgammawn(beta_sd, dt);
double from_S[2], from_I[2];
const double hazards[2][2] = {{(iota + beta * I * noise / dt) / pop, mu}, {gamma, mu}};
reulermultinom(2, S, hazards[0], dt, from_S);
reulermultinom(2, I, hazards[1], dt, from_I);
S += rpois(mu * pop * dt) - from_S[0] - from_S[1];
I += from_S[0] - from_I[0] - from_I[1];
R += from_I[0] - rbinom(R, 1 - exp(-mu * dt));
cases += from_I[0];
if (beta_sd > 0) W += (noise - dt) / beta_sd;
"""


def sir(**options):
    return pp.examples.sir(**options).replace(
        statenames=["S", "I", "R", "cases", "W"],
        rinit=pp.csnippet(SIR_RINIT),
        rprocess=pp.euler(pp.csnippet(SIR_STEP), dt=options.get("delta_t", 1 / 1040)),
        measure=None,
        rmeasure=pp.csnippet("reports = rnbinom_mu(1 / k, rho * cases);"),
        dmeasure=pp.csnippet("lik = dnbinom_mu(nearbyint(reports), 1 / k, rho * cases, give_log);"),
    )


DACCA_GLOBALS = """
#define CLASSES 6
static const double least = 1e-18;
"""
DACCA_RINIT = """
const double *share = &S_0;
double *class = &S, total = 0;
for (int k = 0; k < CLASSES; k++) total += share[k];
for (int k = 0; k < CLASSES; k++) class[k] = nearbyint(pop * share[k] / total);
deaths = W = count = 0;
"""
DACCA_STEP = """
if (count != 0) return;
double beta = exp(dot_product(SEASONS, &logbeta1, &seas_1) + beta_trend * trend);
double omega = exp(dot_product(SEASONS, &logomega1, &seas_1));
double dw = rnorm(0, sqrt(dt)), waning = 3 * eps;
double infections = (omega + (beta + sd_beta / dt * dw) * pow(I / pop, alpha)) * S;

S += dt * (dpopdt + delta * pop - infections - delta * S + waning * R3 + rho * Y);
R3 += dt * (waning * R2 - (waning + delta) * R3);
R2 += dt * (waning * R1 - (waning + delta) * R2);
R1 += dt * (gamma * I - (waning + delta) * R1);
deaths += dt * deltaI * I;
I += dt * (clin * infections - (deltaI + delta + gamma) * I);
Y += dt * ((1 - clin) * infections - (delta + rho) * Y);
W += dw;

if (S < 0) { S = I = Y = 0; count += 1; }
if (I < 0) { I = S = 0; count += 1e3; }
if (Y < 0) { Y = S = 0; count += 1e6; }
if (deaths < 0) { deaths = 0; count += 1e9; }
if (R1 < 0) { R1 = R2 = 0; count += 1e12; }
if (R2 < 0) { R2 = R3 = 0; count += 1e12; }
if (R3 < 0) { R3 = S = 0; count += 1e12; }
"""
DACCA_RMEASURE = """
double sd = tau * deaths;
cholera_deaths = count == 0 && R_FINITE(sd) ? rnorm(deaths, sd + least) : NA_REAL;
"""
DACCA_DMEASURE = """
double sd = tau * deaths;
lik = least;
if (count == 0 && R_FINITE(sd)) lik += dnorm(cholera_deaths, deaths, sd + least, 0);
if (give_log) lik = log(lik);
"""


def dacca(**options):
    model = pp.examples.dacca(**options)
    seasons = sum(name.startswith("logbeta") for name in model.param_names)
    return model.replace(
        statenames=["S", "I", "Y", "R1", "R2", "R3", "deaths", "W", "count"],
        globals=f"#define SEASONS {seasons}\n{DACCA_GLOBALS}",
        rinit=pp.csnippet(DACCA_RINIT),
        rprocess=pp.euler(pp.csnippet(DACCA_STEP), dt=1 / 240),
        rmeasure=pp.csnippet(DACCA_RMEASURE),
        dmeasure=pp.csnippet(DACCA_DMEASURE),
    )


MEASLES_GLOBALS = """
static const double least = 1e-18, terms[4][2] = {{7, 100}, {115, 199}, {252, 300}, {308, 356}};

static int in_term(double day) {
  for (int k = 0; k < 4; k++)
    if (day >= terms[k][0] - 1e-6 && day <= terms[k][1] + 1e-6) return TRUE;
  return FALSE;
}

#define MEAN (rho * C)
#define SD (sqrt(MEAN * (1 - rho + psi * psi * MEAN)) + least)
"""
MEASLES_RINIT = """
double scale = pop / (S_0 + E_0 + I_0 + R_0);
S = nearbyint(scale * S_0);
E = nearbyint(scale * E_0);
I = nearbyint(scale * I_0);
C = W = 0;
"""
MEASLES_STEP = """
double phase = t - floor(t), noise = rgammawn(sigmaSE, dt);
double school = in_term(365.25 * phase) ? 1 + amplitude * 0.2411 / 0.7589 : 1 - amplitude;
double beta = R0 * school * (1 - exp(-(gamma + mu) * dt)) / dt;
double arriving = (1 - cohort) * dt + (fabs(phase - 251.0 / 365) < dt / 2 ? cohort : 0);
double onward[] = {beta / (pop * dt) * pow(I + iota, alpha) * noise, sigma, gamma};
double *class = &S, entering = rpois(birthrate * arriving);

for (int k = 0; k < 3; k++) {
  double hazards[] = {onward[k], mu}, leaving[2];
  reulermultinom(2, class[k], hazards, dt, leaving);
  class[k] += entering - leaving[0] - leaving[1];
  entering = leaving[0];
}
C += entering;
if (sigmaSE > 0) W += (noise - dt) / sigmaSE;
"""
MEASLES_DMEASURE = """
lik = pnorm(cases + 0.5, MEAN, SD, 1, 0);
if (cases > 0) lik -= pnorm(cases - 0.5, MEAN, SD, 1, 0);
lik = give_log ? log(lik + least) : lik + least;
"""


def measles(town="London", **options):
    return pp.examples.measles(town, **options).replace(
        statenames=["S", "E", "I", "C", "W"],
        globals=MEASLES_GLOBALS,
        rinit=pp.csnippet(MEASLES_RINIT),
        rprocess=pp.euler(pp.csnippet(MEASLES_STEP), dt=1 / 365.25),
        rmeasure=pp.csnippet("cases = nearbyint(fmax(rnorm(MEAN, SD), 0));"),
        dmeasure=pp.csnippet(MEASLES_DMEASURE),
    )


if __name__ == "__main__":
    for form, model in [("NumPy", pp.examples.sir()), ("C snippets", sir())]:
        print(f"{form}: log likelihood {pp.pfilter(model, particles=1000, seed=1).loglik:.1f}")
