// The places' log ratios scatter round a common mean, and are integrated out.
functions {
#include functions/priors.stan
}
data {
#include data/priors.stan
  int at_mean, at_scatter;
  int n_places;
  vector[n_places] observed;
  vector[n_places] sampling_variance;
}
parameters {
  vector[n_free] raw;
}
transformed parameters {
  vector[n_free] free = bounded(raw, prior_lower, prior_upper, prior_slope);
}
model {
  vector[n_free + n_fixed] hyper = append_row(free, fixed_value);
  observed ~ normal(hyper[at_mean], sqrt(sampling_variance + square(hyper[at_scatter])));
  target += bounded_log_derivative(raw, prior_slope);
}
