// Stage M1 of every variant: regional norms, natural variation and the errors of sources, from
// place-years free of sex selection. The states, and which rows are gross errors, are integrated
// out. reference.stan and robust_reference.stan have the models as printed.
// stanli: fast_math
functions {
#include functions/priors.stan
#include functions/filter.stan
}
data {
#include data/priors.stan
#include data/series.stan
#include data/births_rows.stan
  vector<lower=0>[n_rows] sampling_variance;

  // Some standard deviations are a place's or a series' own. These `sizes` come in three families:
  // half-Cauchy, exponential, and that which makes a normal state a Student t(3).
  int<lower=0> n_sizes;
  array[3] int<lower=0> family_count;
  vector<lower=0>[n_sizes] largest_size;

  // Positions in `value`, which holds the hyperparameters, then the sizes, then 0.
  array[n_series] int at_norm;
  array[n_states, n_series] int at_state_sd;
  array[n_states] int at_persistence;
  array[n_states] int<lower=0, upper=1> scale_is_yearly;  // the sd is that of a year's change
  array[n_rows] int at_row_omega, at_row_noise, at_row_era;
  array[has_gross_errors * n_rows] int at_row_gross_share, at_row_gross_sd;
  array[n_sizes] int at_size_scale;

  // These only tune the maps from the parameters, so that their posterior is near a standard normal.
  vector[n_free] raw_centre;
  matrix[n_free, n_free] raw_root;
  vector<lower=0>[n_sizes] rough_scale;
  vector<lower=0, upper=1>[n_sizes] vagueness;
  vector[n_sizes] score_centre, score_slope, score_skew;
}
transformed data {
  int n_cauchy = family_count[1];
  int n_light = n_cauchy + family_count[2];
}
parameters {
  vector[n_free] whitened;
  vector[n_sizes] size_raw;
}
transformed parameters {
  vector[n_free] raw = raw_centre + raw_root * whitened;
  vector[n_free] free = bounded(raw, prior_lower, prior_upper, prior_slope);
}
model {
  vector[n_free + n_fixed] hyper = append_row(free, fixed_value);
  target += hyperprior(free, prior_centre, prior_precision, gamma_index, gamma_power, gamma_rate);
  target += bounded_log_derivative(raw, prior_slope);

  vector[n_sizes] sizes;
  if (n_sizes > 0) {
    vector[n_sizes] scale = hyper[at_size_scale];
    vector[n_sizes] root = sqrt(1 + square(size_raw));
    vector[n_sizes] score = score_centre + score_slope .* size_raw + score_skew .* root;
    // A size that its rows say little about moves with the scale, and a well-known one does not.
    vector[n_sizes] unit = rough_scale .* exp(log(scale ./ rough_scale) .* vagueness);
    vector[n_sizes] angle = atan(largest_size ./ unit);
    sizes = unit .* tan(angle .* Phi(score));
    // The log derivative of that map.
    target += sum(log((unit + square(sizes) ./ unit) .* angle)) - 0.5 * dot_self(score)
              + sum(log(score_slope + score_skew .* size_raw ./ root));

    vector[n_sizes] relative = sizes ./ scale;
    target += -sum(log(scale));
    if (n_cauchy > 0) {
      target += -sum(log1p(square(relative[1:n_cauchy])));
      target += -sum(log(atan(largest_size[1:n_cauchy] ./ scale[1:n_cauchy])));  // the truncation
    }
    if (n_light > n_cauchy) {
      target += -sum(relative[(n_cauchy + 1):n_light]);
    }
    if (n_sizes > n_light) {
      vector[n_sizes - n_light] inverse = inv(relative[(n_light + 1):n_sizes]);
      target += 4 * sum(log(inverse)) - 1.5 * dot_self(inverse);
    }
  }

  vector[n_free + n_fixed + n_sizes + 1] value = append_row(append_row(hyper, sizes), 0);
  vector[rows(value)] squared = square(value);
  array[n_states] vector[n_series] variance;
  array[n_states] vector[n_rows] kept;
  for (s in 1:n_states) {
    variance[s] = squared[at_state_sd[s]];
    kept[s] = rep_vector(1, n_rows);
    if (moves[s]) {
      vector[n_gaps] over_gap = exp(gaps * log(value[at_persistence[s]]));
      kept[s] = over_gap[gap_index];
    }
    if (scale_is_yearly[s]) {
      variance[s] = variance[s] / (1 - squared[at_persistence[s]]);
    }
  }
  vector[n_series] log_norm = log(value[at_norm]);
  vector[n_rows] residual = log_srb - log_norm[place];
  vector[n_rows] noise_variance = sampling_variance + squared[at_row_omega] + squared[at_row_noise]
                                  + squared[at_row_era];
  vector[has_gross_errors * n_rows] gross_share = value[at_row_gross_share];
  vector[has_gross_errors * n_rows] gross_variance = squared[at_row_gross_sd];
  target += filter_log_likelihood(residual, noise_variance, loading, variance, moves, kept,
                                  has_gross_errors, gross_share, gross_variance, 0, step_width);
}
