// Stage M2, by particles: only the hyperparameters are sampled. Each place's trapezoid is
// integrated out over weighted particles that start before its last observation. A later start
// leaves no trace in the data, so that part of the integral is exact.
functions {
#include functions/priors.stan
#include functions/inflation.stan
}
data {
#include data/priors.stan
#include data/inflation.stan
  vector[n_places] last_observed;  // between start_earliest and start_latest
  int<lower=1> n_particles;  // per place; the places follow one another below
  vector[n_places * n_particles] log_weight;
  vector[n_places * n_particles] squared_distance;  // of the start year from its centre
  // The robust variant's particles have two half-normal numbers more, whose squares come next.
  // The last two columns mark a flat and a fall that begin after the last observation. Those are
  // integrated exactly too, and are 0 in their own columns.
  int<lower=0> n_wander;
  array[n_wander] int at_wander;
  array[n_places] matrix[n_particles, 10 + n_wander] shapes_and_squares;
  // Spreads much finer than the gaps between particles would make the integral bumpy.
  vector<lower=0>[4 * n_places] shape_sd_floor;  // four for each place in turn
  real<lower=0> start_sd_floor;
  // For recentred_mean; a mean that is fixed is not recentred.
  array[4] int<lower=0, upper=1> recentre;
  array[4] vector[n_places] rough_shape;
  array[4] vector<lower=0>[n_places] rough_variance;
  vector<lower=0>[n_places] rough_weight;
}
transformed data {
  array[4] int at_shape_mean = {at_height_mean, at_rise_mean, at_flat_mean, at_fall_mean};
  array[4] int at_shape_sd = {at_height_sd, at_rise_sd, at_flat_sd, at_fall_sd};
  vector[n_places] first = start_earliest - start_centre;
  vector[n_places] last = start_latest - start_centre;
  vector[n_places] unseen = last_observed - start_centre;
  array[4 * n_places] int at_mean;
  array[4 * n_places] int at_sd;
  for (p in 1:n_places) {
    for (k in 1:4) {
      at_mean[4 * (p - 1) + k] = at_shape_mean[k];
      at_sd[4 * (p - 1) + k] = at_shape_sd[k];
    }
  }
}
parameters {
  vector[n_free] raw;
}
transformed parameters {
  vector[n_free] free = bounded(raw, prior_lower, prior_upper, prior_slope);
  real recentring_log_derivative = 0;
  {
    vector[n_free + n_fixed] even = append_row(free, fixed_value);
    for (k in 1:4) {
      if (recentre[k]) {
        int at = at_shape_mean[k];
        vector[2] recentred = recentred_mean(even[at], prior_lower[at], prior_upper[at],
                                             even[at_shape_sd[k]], rough_shape[k],
                                             rough_variance[k], rough_weight);
        free[at] = recentred[1];
        recentring_log_derivative += recentred[2];
      }
    }
  }
}
model {
  vector[n_free + n_fixed] hyper = append_row(free, fixed_value);
  vector[4 * n_places] shape_mean = hyper[at_mean];
  // A smooth maximum of each spread and its floor.
  vector[4 * n_places] shape_sd = sqrt(sqrt(square(square(hyper[at_sd]))
                                            + square(square(shape_sd_floor))));
  real start_sd = sqrt(sqrt(hyper[at_start_sd] ^ 4 + start_sd_floor ^ 4));
  target += hyperprior(free, prior_centre, prior_precision, gamma_index, gamma_power, gamma_rate);
  target += bounded_log_derivative(raw, prior_slope) + recentring_log_derivative;

  vector[4 * n_places] quadratic = -0.5 * inv_square(shape_sd);
  vector[4 * n_places] linear = -2 * shape_mean .* quadratic;
  vector[4 * n_places] shape_constant = positive_normal_constant(shape_mean, shape_sd);
  vector[10 + n_wander] coefficients = rep_vector(0, 10 + n_wander);
  real constant = 0;
  for (k in 1:n_wander) {
    coefficients[8 + k] = -0.5 * inv_square(hyper[at_wander[k]]);
    constant += log(sqrt(2 / pi()) / hyper[at_wander[k]]);
  }
  vector[n_places * n_particles] by_start = log_weight + start_log_density(squared_distance,
                                                                           start_sd, start_family);
  vector[n_places] whole_mass = start_log_mass(first, last, start_sd, start_family);
  vector[n_places] unseen_mass = start_log_mass(unseen, last, start_sd, start_family);
  real probability = inflation_probability(hyper[at_probability_centre], hyper[at_probability_sd],
                                           as_coded, nodes, weights);

  for (p in 1:n_places) {
    coefficients[1:4] = segment(linear, 4 * p - 3, 4);
    coefficients[5:8] = segment(quadratic, 4 * p - 3, 4);
    coefficients[(9 + n_wander):(10 + n_wander)] = -segment(shape_constant, 4 * p - 1, 2);
    real seen = constant + sum(segment(shape_constant, 4 * p - 3, 4))
                + log_sum_exp(segment(by_start, (p - 1) * n_particles + 1, n_particles)
                              + shapes_and_squares[p] * coefficients);
    real log_bayes_factor = log_sum_exp(seen, unseen_mass[p]) - whole_mass[p];
    target += certain ? log_bayes_factor : log_mix(probability, log_bayes_factor, 0);
  }
}
