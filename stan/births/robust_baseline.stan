// Stage M1 of the robust variant: regional norms, natural variation and the errors of rows, from
// place-years free of sex selection. National baselines, their paths, and which rows are gross
// errors are integrated out.
functions {
#include functions/priors.stan
#include functions/gross_errors.stan
}
data {
#include data/priors.stan
#include data/series.stan
#include data/births_rows.stan
  int<lower=1> n_regions;
  array[n_series] int<lower=1, upper=n_regions> region;
  int<lower=0> n_registers;
  array[n_rows] int<lower=1, upper=n_registers + 1> register;  // the last stands for none
  real<lower=0> largest_register_error;
  int at_rho, at_sigma_eps, at_sigma_baseline, at_register_scale, at_gross_share, at_gross_sd;
  array[n_sources] int at_omega;
  array[n_regions] int at_baseline;
}
parameters {
  vector[n_free] raw;
  vector[n_registers] register_score;  // the normal score of each register's error
}
transformed parameters {
  vector[n_free] free = bounded(raw, prior_lower, prior_upper, prior_slope);
}
model {
  vector[n_free + n_fixed] hyper = append_row(free, fixed_value);
  vector[n_sources] omega_squared = square(hyper[at_omega]);
  vector[n_regions] log_norm = log(hyper[at_baseline]);
  real scale = hyper[at_register_scale];
  // Half-Cauchy errors below the largest, by their inverse distribution function.
  vector[n_registers + 1] register_variance = rep_vector(0, n_registers + 1);
  if (n_registers > 0) {
    real angle = atan(largest_register_error / scale);
    register_variance[1:n_registers] = square(scale * tan(angle * Phi(register_score)));
    register_score ~ std_normal();
  }

  vector[n_rows] noise_variance = sampling_variance + omega_squared[source]
                                  + register_variance[register];
  target += ar1_with_gross_errors(log_srb, noise_variance, log_norm[region],
                                  hyper[at_sigma_baseline], hyper[at_rho], hyper[at_sigma_eps],
                                  hyper[at_gross_share], hyper[at_gross_sd],
                                  step_width, gaps, gap_index);
  target += hyperprior(free, prior_centre, prior_precision, gamma_index, gamma_power, gamma_rate);
  target += bounded_log_derivative(raw, prior_slope);
}
