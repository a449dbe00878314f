// Stage M1: regional norms and natural variation, from place-years free of sex selection.
// National baselines and their AR(1) paths are integrated out. The 2016 model is the case
// sigma_baseline = 0. reference.stan has the model as printed.
functions {
#include functions/priors.stan
#include functions/ar1.stan
}
data {
#include data/priors.stan
#include data/series.stan
#include data/births_rows.stan
  int<lower=1> n_regions;
  array[n_series] int<lower=1, upper=n_regions> region;
  int<lower=0, upper=1> heavy_tails;  // whether baselines follow a t with 3 degrees of freedom
  int<lower=0, upper=1> register_errors;  // whether each register has an error of its own
  array[n_rows] int<lower=1, upper=n_series + 1> register_of_row;  // the last stands for none
  int at_rho, at_sigma_eps, at_sigma_baseline;
  array[n_sources] int at_omega;
  array[n_regions] int at_baseline;
}
parameters {
  vector[n_free] raw;
  // That t is a normal whose precision has this gamma-distributed factor.
  vector<lower=0>[heavy_tails * n_series] tail_weight;
  // A register's error is omega[VR] times this.
  vector<lower=0>[register_errors * n_series] register_factor;
}
transformed parameters {
  vector[n_free] free = bounded(raw, prior_lower, prior_upper, prior_slope);
}
model {
  vector[n_free + n_fixed] hyper = append_row(free, fixed_value);
  real rho = hyper[at_rho];
  real sigma_eps = hyper[at_sigma_eps];
  vector[n_sources] omega_squared = square(hyper[at_omega]);
  real sigma_baseline = hyper[at_sigma_baseline];
  vector[n_regions] log_norm = log(hyper[at_baseline]);

  vector[n_rows] noise_variance = sampling_variance + omega_squared[source];
  if (register_errors) {
    vector[n_series + 1] factor_squared = append_row(square(register_factor), 1);
    noise_variance = sampling_variance + omega_squared[source] .* factor_squared[register_of_row];
    register_factor ~ exponential(1);
  }
  vector[n_series] level_mean = log_norm[region];
  vector[n_series] level_variance = rep_vector(square(sigma_baseline), n_series);
  matrix[n_series, 3] terms = ar1_level_terms(log_srb, noise_variance, rho, sigma_eps,
                                              step_width, gaps, gap_index);
  if (heavy_tails) {
    level_variance = level_variance ./ tail_weight;
    tail_weight ~ gamma(1.5, 1.5);
  }
  target += ar1_normal_levels(terms, level_mean, level_variance);
  target += hyperprior(free, prior_centre, prior_precision, gamma_index, gamma_power, gamma_rate);
  target += bounded_log_derivative(raw, prior_slope);
}
