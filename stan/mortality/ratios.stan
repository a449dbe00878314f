// Sex ratios of mortality at age 0 and ages 1-4: a spline in total mortality times a place's
// multiplier. Each multiplier's level and AR(1) path are integrated out.
//
// A place's two ages are filtered apart, and exactly, until its first under-five row. From there
// they are filtered as a pair, approximately. reference.stan has the model as printed, and
// exact.stan is this program without the approximation.
// srbmodel.models.mortality.stan_input builds the data.
functions {
#include functions/priors.stan
#include functions/ar1.stan
#include functions/levels.stan
#include functions/pairs.stan
}
data {
#include data/priors.stan
#include data/series.stan
#include data/mortality.stan

  // The series of places without under-five rows, and the two series of each other place.
  int<lower=0> n_single, n_pairs;
  array[n_single] int<lower=1, upper=n_series> single_series;
  array[n_pairs] int<lower=1, upper=n_series> infant_series, child_series;
  real<lower=0> start_width;
  vector<lower=0>[n_pairs] infant_room, child_room;  // rough squared levels

  // The pairs' rows, step by step. Each is a weighted sum of the two log ratios, plus its error.
  int<lower=0> n_pair_rows, n_pair_steps;
  array[n_pair_steps] int<lower=1, upper=n_pairs> pair_step_width;
  vector<lower=0>[n_pair_rows] pair_gap;
  vector[n_pair_rows] pair_value, infant_weight, child_weight;
  matrix[n_pair_rows, n_splines] pair_basis;
  vector<lower=0>[n_pair_rows] pair_sampling_variance;
  array[n_pair_rows] int<lower=1, upper=n_errors> pair_error_index;
  vector<lower=0, upper=1>[n_pair_rows] is_student;

  // Under-five rows that the filter would get wrong, and roughly how far out they lie. Their errors
  // are normal, given a parameter each that makes them Student t.
  int<lower=0> n_awkward;
  array[n_awkward] int<lower=1, upper=n_pair_rows> awkward_row;
  vector[n_awkward] awkward_distance;
}
parameters {
  vector[n_free] raw;
  vector[n_differences] raw_difference;
  vector[n_awkward] raw_precision;
}
transformed parameters {
  vector[n_free] free = bounded(raw, prior_lower, prior_upper, prior_slope);
  vector[n_free + n_fixed] hyper = append_row(free, fixed_value);
  real rho = hyper[at_rho];
  real sigma_eps = hyper[at_sigma_eps];
  real sigma_curve = hyper[at_sigma_curve];
  vector[4] trend = append_row(hyper[at_curve_level], hyper[at_curve_slope]);

  // Second differences over sigma_curve, centred and scaled on roughly what the data say of them.
  vector[n_differences] shrinkage = inv(1 + square(sigma_curve) * difference_precision);
  vector[n_differences] second_difference = sigma_curve * shrinkage
                                            .* (difference_information - difference_overlap * trend)
                                            + sqrt(shrinkage) .* raw_difference;
  vector[n_splines] spline = trend_basis * trend
                             + sigma_curve * (difference_basis * second_difference);
}
model {
  real nu = hyper[at_nu];
  vector[2] sigma_level = hyper[at_sigma_level];
  vector[n_errors] omega_squared = square(hyper[at_omega]);
  vector[n_rows] residual = log_ratio - row_basis * spline;
  vector[n_rows] noise_variance = sampling_variance + omega_squared[error_index];
  matrix[n_series, 6] terms = ar1_filter(residual, noise_variance, rho, sigma_eps, step_width, gaps,
                                         gap_index);
  if (n_single > 0) {
    matrix[n_single, 6] single = terms[single_series];
    target += ar1_student_levels(single, sigma_level, series_age[single_series], highest_level,
                                 node_variance, node_weight);
  }
  if (n_pairs > 0) {
    // The filter gives the levels wide normal priors. Their own are swapped in afterwards.
    vector[n_pairs] infant_start = start_width * square(sigma_level[1]) + infant_room;
    vector[n_pairs] child_start = start_width * square(sigma_level[2]) + child_room;
    matrix[n_pairs, 6] infant = terms[infant_series];
    matrix[n_pairs, 6] child = terms[child_series];
    vector[n_pair_rows] pair_residual = pair_value - pair_basis * spline;
    vector[n_pair_rows] scale_squared = pair_sampling_variance + omega_squared[pair_error_index];
    if (n_awkward > 0) {
      vector[n_awkward] usual = scale_squared[awkward_row];
      vector[n_awkward] log_precision = log((nu + 1) ./ (nu + square(awkward_distance) ./ usual))
                                        + sqrt(2 / (nu + 1)) * raw_precision;
      vector[n_awkward] precision = exp(log_precision);
      target += gamma_lpdf(precision | nu / 2, nu / 2);
      target += sum(log_precision) - 0.5 * n_awkward * log(nu + 1);  // the Jacobian
      scale_squared[awkward_row] = usual ./ precision;
    }
    matrix[n_pairs, 6] levels = pair_filter(infant, child, infant_start, child_start, pair_residual,
                                            infant_weight, child_weight, scale_squared, is_student,
                                            nu, rho, sigma_eps, pair_step_width, pair_gap);
    target += pair_student_levels(levels, infant_start, child_start, sigma_level, highest_level);
  }
  second_difference ~ std_normal();
  target += 0.5 * sum(log(shrinkage));  // the Jacobian of their scaling
  target += hyperprior(free, prior_centre, prior_precision, gamma_index, gamma_power, gamma_rate);
  target += bounded_log_derivative(raw, prior_slope);
}
