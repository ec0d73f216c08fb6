// The cholera model of King et al. (2008) for dust2.R. Time counts Euler steps;
// `covars` holds trend, dpopdt, pop and six spline values for each step.
// Like pomp, it works out the seasonal rates afresh for every particle.
#include <dust2/common.hpp>

// [[dust2::class(cholera)]]
// [[dust2::time_type(discrete)]]
// [[dust2::has_compare()]]
struct cholera {
  using real_type = double;
  using rng_state_type = monty::random::generator<double>;
  enum { S, I, Y, R1, R2, R3, DEATHS, W, FAILED, N_STATES };
  enum { TREND, GROWTH, POP, SPLINE, N_COVARS = SPLINE + 6 };
  struct internal_state {};
  struct data_type { double deaths; };
  struct shared_state {
    double h, per_obs, gamma, eps, rho, delta, delta_i, clin, alpha, trend, sd, tau;
    double share[6], log_beta[6], log_omega[6];
    std::vector<double> covars;
  };

  static dust2::packing packing_state(const shared_state&) {
    return dust2::packing{{"S", {}}, {"I", {}}, {"Y", {}}, {"R", {3}},
                          {"deaths", {}}, {"W", {}}, {"failed", {}}};
  }

  static shared_state build_shared(cpp11::list pars) {
    auto get = [&](const std::string& name) { return dust2::r::read_real(pars, name.c_str()); };
    shared_state p{get("h"), get("per_obs"), get("gamma"), get("eps"), get("rho"), get("delta"),
                   get("deltaI"), get("clin"), get("alpha"), get("beta_trend"), get("sd_beta"),
                   get("tau"),
                   {get("S_0"), get("I_0"), get("Y_0"), get("R1_0"), get("R2_0"), get("R3_0")}};
    for (int j = 0; j < 6; ++j) {
      p.log_beta[j] = get("logbeta" + std::to_string(j + 1));
      p.log_omega[j] = get("logomega" + std::to_string(j + 1));
    }
    p.covars = cpp11::as_cpp<std::vector<double>>(pars["covars"]);
    return p;
  }

  static void update_shared(cpp11::list pars, shared_state& p) { p = build_shared(pars); }

  static data_type build_data(cpp11::list row, const shared_state&) {
    return {dust2::r::read_real(row, "cholera_deaths")};
  }

  static auto zero_every(const shared_state& p) {
    return dust2::zero_every_type<double>{{p.per_obs, {DEATHS, FAILED}}};
  }

  static void initial(double, const shared_state& p, internal_state&, rng_state_type&, double* x) {
    double total = 0;
    for (double share : p.share) total += share;
    for (int c = S; c <= R3; ++c) x[c] = std::nearbyint(p.covars[POP] * p.share[c] / total);
    x[DEATHS] = x[W] = x[FAILED] = 0;
  }

  static void update(double step, double, const double* x, const shared_state& p, internal_state&,
                     rng_state_type& rng, double* next) {
    if (x[FAILED] != 0) {
      std::copy_n(x, N_STATES, next);
      return;
    }
    const double* c = &p.covars[N_COVARS * static_cast<size_t>(step)];
    double log_beta = p.trend * c[TREND], log_omega = 0;
    for (int j = 0; j < 6; ++j) {
      log_beta += p.log_beta[j] * c[SPLINE + j];
      log_omega += p.log_omega[j] * c[SPLINE + j];
    }
    constexpr auto fastest = monty::random::algorithm::normal::ziggurat;
    const double noise = monty::random::normal<double, fastest>(rng, 0, std::sqrt(p.h));
    const double contact = std::exp(log_beta) + p.sd * noise / p.h;
    const double caught = x[S] * (std::exp(log_omega) + contact * std::pow(x[I] / c[POP], p.alpha));
    const double wane = 3 * p.eps;
    // The net flow into each class, apart from natural deaths.
    const double flow[6] = {c[GROWTH] + p.delta * c[POP] + wane * x[R3] + p.rho * x[Y] - caught,
                            p.clin * caught - (p.gamma + p.delta_i) * x[I],
                            (1 - p.clin) * caught - p.rho * x[Y],
                            p.gamma * x[I] - wane * x[R1],
                            wane * (x[R1] - x[R2]),
                            wane * (x[R2] - x[R3])};
    bool negative = false;
    for (int k = S; k <= R3; ++k) {
      const double value = x[k] + p.h * (flow[k] - p.delta * x[k]);
      negative |= value < 0;
      next[k] = value < 0 ? 0 : value;
    }
    next[DEATHS] = x[DEATHS] + p.h * p.delta_i * x[I];
    next[W] = x[W] + noise;
    next[FAILED] = negative;
  }

  static double compare_data(double, const double* x, const data_type& y, const shared_state& p,
                             internal_state&, rng_state_type&) {
    constexpr double tiny = 1e-18;
    if (x[FAILED] != 0) return std::log(tiny);
    return std::log(tiny + monty::density::normal(y.deaths, x[DEATHS], tiny + p.tau * x[DEATHS], false));
  }
};
