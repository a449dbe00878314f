// Stage M1 of the robust variant: regional norms, natural variation and the errors of rows, from
// place-years free of sex selection. National baselines, their paths, the bias of each place's
// surveys, and which rows are gross errors are integrated out.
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
  // These only tune the map from `register_raw`, so that its posterior is near the standard normal.
  real<lower=0> rough_scale;
  vector[n_registers] score_centre, score_slope, score_skew;
  vector<lower=0, upper=1>[n_registers] vagueness;
  int at_rho, at_sigma_eps, at_sigma_baseline, at_register_scale, at_survey_bias_sd;
  array[2] int at_gross_share, at_gross_sd;  // of registers, and of the other rows
  array[n_sources] int at_omega;
  array[n_regions] int at_baseline;
}
transformed data {
  array[n_rows] int kind;
  for (i in 1:n_rows) {
    kind[i] = 1 + (register[i] > n_registers);
  }
  vector[n_rows] is_survey = to_vector(kind) - 1;
  vector[2] rows_of_kind = [n_rows - sum(is_survey), sum(is_survey)]';
}
parameters {
  vector[n_free] raw;
  vector[n_registers] register_raw;
}
transformed parameters {
  vector[n_free] free = bounded(raw, prior_lower, prior_upper, prior_slope);
}
model {
  vector[n_free + n_fixed] hyper = append_row(free, fixed_value);
  vector[n_sources] omega_squared = square(hyper[at_omega]);
  vector[n_regions] log_norm = log(hyper[at_baseline]);
  vector[2] gross_log_odds = logit(hyper[at_gross_share]);
  vector[2] gross_variance = square(hyper[at_gross_sd]);

  vector[n_registers + 1] register_variance = rep_vector(0, n_registers + 1);
  if (n_registers > 0) {
    real scale = hyper[at_register_scale];
    vector[n_registers] root = sqrt(1 + square(register_raw));
    vector[n_registers] score = score_centre + score_slope .* register_raw + score_skew .* root;
    // An error that its rows say little about moves with the scale, and a well-known one does not.
    vector[n_registers] unit = rough_scale * exp(log(scale / rough_scale) * vagueness);
    vector[n_registers] angle = atan(largest_register_error * inv(unit));
    vector[n_registers] error = unit .* tan(angle .* Phi(score));
    register_variance[1:n_registers] = square(error);
    error ~ cauchy(0, scale);
    target += -n_registers * log(atan(largest_register_error / scale));  // as errors are truncated
    // The log derivative of the map.
    target += sum(log((unit + square(error) ./ unit) .* angle)) - 0.5 * dot_self(score)
              + sum(log(score_slope + score_skew .* register_raw ./ root));
  }

  vector[n_rows] noise_variance = sampling_variance + omega_squared[source]
                                  + register_variance[register];
  target += ar1_with_gross_errors(log_srb, noise_variance, is_survey, kind, gross_log_odds,
                                  gross_variance, log_norm[region], hyper[at_sigma_baseline],
                                  hyper[at_survey_bias_sd], hyper[at_rho], hyper[at_sigma_eps],
                                  step_width, gaps, gap_index);
  target += dot_product(rows_of_kind, log(hyper[at_gross_share]));
  target += hyperprior(free, prior_centre, prior_precision, gamma_index, gamma_power, gamma_rate);
  target += bounded_log_derivative(raw, prior_slope);
}
