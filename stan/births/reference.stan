// The sex ratio at birth (SRB): the model of Chao, Gerland, Cook and Alkema (2021), as printed.
// For place c in year t,
//
//   SRB[c, t] = national_baseline[c] * path[c, t] + inflated[c] * trapezoid[c, t]
//
// This program is for reading, and the fast programs beside it are tested against it. It shares
// no code with them, and has no stages, filter, linearisation or particles. It suits only small
// data: every place and year is a parameter, and NUTS stays near the first start years it finds.
functions {
  // The smaller of each pair. (fmin crashes the engine stanli.)
  row_vector smaller(row_vector a, row_vector b) {
    return (a + b - abs(a - b)) / 2;
  }

  // height * max(0, min(1, (t - start) / rise, (end - t) / fall))
  row_vector trapezoid_in(row_vector t, real start, real height, real rise, real flat, real fall) {
    real end = start + rise + flat + fall;
    row_vector[cols(t)] rising = (t - start) / rise;
    row_vector[cols(t)] falling = (end - t) / fall;
    row_vector[cols(t)] slope = smaller(rising, falling);
    row_vector[cols(t)] share = smaller(slope, rep_row_vector(1, cols(t)));
    return height * (share + abs(share)) / 2;
  }

  // The mass above z of a standard t with 3 degrees of freedom. (Stan's has no gradient at 0.)
  vector student_t3_above(vector z) {
    vector[rows(z)] angle = atan(z / sqrt(3.0));
    return 0.5 - (angle + sin(2 * angle) / 2) / pi();
  }
}
data {
  int<lower=1> n_regions, n_places, n_years, n_sources, n_rows;
  array[n_places] int<lower=1, upper=n_regions> region;
  row_vector[n_years] calendar_year;

  // The places at risk of sex selection come first.
  int<lower=0, upper=n_places> n_at_risk;
  vector[n_at_risk] start_centre;    // the year in which fertility falls to 2.9
  vector[n_at_risk] start_earliest;  // and to 6; neither is before 1970

  // The observations, sorted by place. Place c has rows first_row[c] to last_row[c].
  array[n_places] int first_row, last_row;
  array[n_rows] int<lower=1, upper=n_years> year;
  array[n_rows] int<lower=1, upper=n_sources> source;
  vector[n_rows] log_observed;
  vector<lower=0>[n_rows] se_log;  // sampling error

  // Priors are uniform between these bounds, unless the model block says more.
  real rho_min, rho_max, sigma_eps_min, sigma_eps_max, sigma_baseline_min, sigma_baseline_max;
  vector[n_regions] baseline_min, baseline_max, baseline_prior_mean, baseline_prior_sd;
  vector[n_sources] omega_min, omega_max, omega_prior_mean, omega_prior_sd;
  real height_mean_min, height_mean_max, height_sd_min, height_sd_max;
  real rise_mean_min, rise_mean_max, rise_sd_min, rise_sd_max;
  real flat_mean_min, flat_mean_max, flat_sd_min, flat_sd_max;
  real fall_mean_min, fall_mean_max, fall_sd_min, fall_sd_max;
  real start_sd_min, start_sd_max;
  real probability_centre_min, probability_centre_max, probability_sd_min, probability_sd_max;
}
parameters {
  // `offset` and `multiplier` only help the sampler. They do not change the model.

  // The natural ratio: regional and national baselines, and yearly shocks to the path.
  vector<lower=baseline_min, upper=baseline_max>[n_regions] baseline;
  real<lower=sigma_baseline_min, upper=sigma_baseline_max> sigma_baseline;
  vector<offset=log(baseline[region]), multiplier=sigma_baseline>[n_places] log_national_baseline;
  real<lower=rho_min, upper=rho_max> rho;
  real<lower=sigma_eps_min, upper=sigma_eps_max> sigma_eps;
  matrix<multiplier=sigma_eps>[n_places, n_years] shock;

  // Non-sampling error, by type of source.
  vector<lower=omega_min, upper=omega_max>[n_sources] omega;

  // How inflations vary between places.
  real<lower=height_mean_min, upper=height_mean_max> height_mean;
  real<lower=rise_mean_min, upper=rise_mean_max> rise_mean;
  real<lower=flat_mean_min, upper=flat_mean_max> flat_mean;
  real<lower=fall_mean_min, upper=fall_mean_max> fall_mean;
  real<lower=height_sd_min, upper=height_sd_max> height_sd;
  real<lower=rise_sd_min, upper=rise_sd_max> rise_sd;
  real<lower=flat_sd_min, upper=flat_sd_max> flat_sd;
  real<lower=fall_sd_min, upper=fall_sd_max> fall_sd;
  real<lower=start_sd_min, upper=start_sd_max> start_sd;
  real<lower=probability_centre_min, upper=probability_centre_max> probability_centre;
  real<lower=probability_sd_min, upper=probability_sd_max> probability_sd;

  // Each place's inflation, should it have one. Rise, flat and fall are in years.
  vector<lower=start_earliest>[n_at_risk] start;
  vector<lower=0>[n_at_risk] height, rise, flat, fall;
  vector<offset=inv_logit(probability_centre), multiplier=probability_sd>[n_at_risk] logit_p;
}
transformed parameters {
  // An AR(1), stationary from the first year.
  matrix[n_places, n_years] log_path;
  vector[n_places] first_shock = shock[:, 1];
  log_path[:, 1] = first_shock / sqrt(1 - square(rho));
  for (t in 2:n_years) {
    log_path[:, t] = rho * log_path[:, t - 1] + shock[:, t];
  }
  matrix[n_places, n_years] natural = exp(rep_matrix(log_national_baseline, n_years) + log_path);

  matrix[n_places, n_years] trapezoid = rep_matrix(0, n_places, n_years);
  for (c in 1:n_at_risk) {
    trapezoid[c] = trapezoid_in(calendar_year, start[c], height[c], rise[c], flat[c], fall[c]);
  }

  // The log likelihood of each place's observations, without an inflation and with one.
  vector[n_rows] error_sd = sqrt(square(se_log) + square(omega[source]));
  vector[n_places] if_natural = rep_vector(0, n_places);
  vector[n_places] if_inflated = rep_vector(0, n_places);
  for (c in 1:n_places) {
    int a = first_row[c];
    int b = last_row[c];
    if (b >= a) {
      row_vector[n_years] log_natural = log(natural[c]);
      row_vector[n_years] log_inflated = log(natural[c] + trapezoid[c]);
      if_natural[c] = normal_lpdf(log_observed[a:b] | log_natural[year[a:b]], error_sd[a:b]);
      if_inflated[c] = normal_lpdf(log_observed[a:b] | log_inflated[year[a:b]], error_sd[a:b]);
    }
  }
}
model {
  baseline ~ normal(baseline_prior_mean, baseline_prior_sd);  // flat if the sd is huge
  omega ~ normal(omega_prior_mean, omega_prior_sd);
  log_national_baseline ~ normal(log(baseline[region]), sigma_baseline);
  to_vector(shock) ~ normal(0, sigma_eps);

  for (c in 1:n_at_risk) {
    height[c] ~ normal(height_mean, height_sd) T[0, ];
    rise[c] ~ normal(rise_mean, rise_sd) T[0, ];
    flat[c] ~ normal(flat_mean, flat_sd) T[0, ];
    fall[c] ~ normal(fall_mean, fall_sd) T[0, ];
  }
  start ~ student_t(3, start_centre, start_sd);  // truncated by the next line
  target += -log(student_t3_above((start_earliest - start_centre) / start_sd));
  // As the authors coded it. Their paper has logit(probability_centre).
  logit_p ~ normal(inv_logit(probability_centre), probability_sd);

  // inflated[c] ~ bernoulli(p[c]). NUTS cannot sample a yes or no, so we sum over both.
  for (c in 1:n_at_risk) {
    target += log_mix(inv_logit(logit_p[c]), if_inflated[c], if_natural[c]);
  }
  for (c in (n_at_risk + 1):n_places) {
    target += if_natural[c];
  }
}
generated quantities {
  vector[n_at_risk] probability;  // of an inflation, given the data
  array[n_at_risk] int inflated;
  matrix[n_places, n_years] srb = natural;
  for (c in 1:n_at_risk) {
    probability[c] = inv_logit(logit_p[c] + if_inflated[c] - if_natural[c]);
    inflated[c] = bernoulli_rng(probability[c]);
    srb[c] = natural[c] + inflated[c] * trapezoid[c];
  }

  vector[n_rows] log_lik;
  vector[n_rows] log_replicated;  // what each row might have shown instead
  for (c in 1:n_places) {
    for (i in first_row[c]:last_row[c]) {
      log_lik[i] = normal_lpdf(log_observed[i] | log(srb[c, year[i]]), error_sd[i]);
      log_replicated[i] = normal_rng(log(srb[c, year[i]]), error_sd[i]);
    }
  }
}
