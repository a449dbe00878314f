// Stage M2, whole: the definition that inflation_particles.stan is tested against.
// Paths and inflation indicators are integrated out. Start years are multimodal, so NUTS may
// not mix on real data.
functions {
#include functions/priors.stan
#include functions/ar1.stan
#include functions/student_t3.stan
#include functions/inflation.stan
}
data {
#include data/priors.stan
#include data/series.stan
#include data/inflation.stan
  // From stage M1.
  real<lower=0, upper=1> rho;
  real<lower=0> sigma_eps;
  vector<lower=0>[n_places] baseline;
  // The observations, in the filter's order.
  array[n_rows] int<lower=1, upper=n_places> place;
  vector[n_rows] year;
  vector[n_rows] log_srb;
  vector<lower=0>[n_rows] noise_variance;
}
transformed data {
  array[4] int at_shape_mean = {at_height_mean, at_rise_mean, at_flat_mean, at_fall_mean};
  array[4] int at_shape_sd = {at_height_sd, at_rise_sd, at_flat_sd, at_fall_sd};
  vector[n_rows] row_baseline = baseline[place];
  vector[n_rows] plain_residual = log_srb - log(row_baseline);
  vector[n_places] without_inflation = col(ar1_level_terms(plain_residual, noise_variance, rho,
                                                           sigma_eps, step_width, gaps, gap_index), 1);
  vector[n_places] first = start_earliest - start_centre;
  vector[n_places] last = start_latest - start_centre;
  matrix[n_places, n_rows] rows_of_place = rep_matrix(0, n_places, n_rows);
  for (i in 1:n_rows) {
    rows_of_place[place[i], i] = 1;
  }
}
parameters {
  vector[n_free] raw;
  vector<lower=start_earliest, upper=start_latest>[n_places] start;
  vector<lower=0>[n_places] height;
  vector<lower=0>[n_places] rise;
  vector<lower=0>[n_places] flat;
  vector<lower=0>[n_places] fall;
}
transformed parameters {
  vector[n_free] free = bounded(raw, prior_lower, prior_upper, prior_slope);
}
model {
  vector[n_free + n_fixed] hyper = append_row(free, fixed_value);
  real start_sd = hyper[at_start_sd];
  target += hyperprior(free, prior_centre, prior_precision, gamma_index, gamma_power, gamma_rate);
  target += bounded_log_derivative(raw, prior_slope);

  height ~ normal(hyper[at_height_mean], hyper[at_height_sd]);
  rise ~ normal(hyper[at_rise_mean], hyper[at_rise_sd]);
  flat ~ normal(hyper[at_flat_mean], hyper[at_flat_sd]);
  fall ~ normal(hyper[at_fall_mean], hyper[at_fall_sd]);
  target += -n_places * normal_lcdf(hyper[at_shape_mean] ./ hyper[at_shape_sd] | 0, 1);
  vector[n_places] squared_distance = square(start - start_centre);
  target += start_log_density(squared_distance, start_sd, start_family);
  target += -start_log_mass(first, last, start_sd, start_family);

  // log(baseline * path + inflation) is log(baseline + inflation) + log(path) / stretch.
  vector[n_rows] inflation = trapezoid(year, start[place], height[place], rise[place],
                                       flat[place], fall[place]);
  vector[n_rows] stretch = 1 + inflation ./ row_baseline;
  vector[n_rows] log_stretch = log(stretch);
  vector[n_rows] residual = (plain_residual - log_stretch) .* stretch;
  vector[n_rows] stretched_noise = noise_variance .* square(stretch);
  matrix[n_places, 3] terms = ar1_level_terms(residual, stretched_noise, rho, sigma_eps,
                                              step_width, gaps, gap_index);
  vector[n_places] with_inflation = col(terms, 1) + rows_of_place * log_stretch;

  if (certain) {
    target += with_inflation - without_inflation;
  } else {
    real probability = inflation_probability(hyper[at_probability_centre], hyper[at_probability_sd],
                                             as_coded, nodes, weights);
    for (p in 1:n_places) {
      target += log_mix(probability, with_inflation[p] - without_inflation[p], 0);
    }
  }
}
