// The robust variant as its equations are printed, for one place and given hyperparameters.
// Every state is a parameter, nothing is linearised, and each mixture is summed exactly. No fit
// runs this program: it is the definition that the filter and the particles are tested against.
functions {
#include functions/inflation.stan

  /** A stationary AR(1) with a standard deviation of 1, from independent standard normals. */
  vector unit_ar1(vector shock, real rho) {
    vector[rows(shock)] value = shock;
    for (t in 2:rows(shock)) {
      value[t] = rho * value[t - 1] + sqrt(1 - square(rho)) * shock[t];
    }
    return value;
  }

  real log_likelihood(vector observed, vector expected, vector variance, vector gross_share,
                      vector gross_sd) {
    real total = 0;
    for (i in 1:rows(observed)) {
      total += log_mix(gross_share[i],
                       normal_lpdf(log(observed[i]) | log(expected[i]), sqrt(variance[i] + square(gross_sd[i]))),
                       normal_lpdf(log(observed[i]) | log(expected[i]), sqrt(variance[i])));
    }
    return total;
  }
}
data {
  int<lower=2> n_years;
  vector[n_years] year;  // consecutive
  int<lower=1> n_rows;
  vector<lower=0>[n_rows] observed;
  matrix[n_rows, n_years] mean_over_period;
  vector<lower=0>[n_rows] se_log;
  vector<lower=0>[n_rows] gross_share, gross_sd;  // of each row's source type
  vector<lower=0, upper=1>[n_rows] is_register;  // the other rows are one survey's
  int<lower=1> n_eras;
  matrix[n_rows, n_eras] in_era;  // 1 for a register's row in its own era

  real<lower=0> baseline, sigma_baseline, rho, sigma_eps;
  real<lower=0> register_scale, era_scale, drift_scale, drift_rho, register_bias_scale, survey_bias_sd, omega;
  real<lower=0> height_mean, height_sd, rise_mean, rise_sd, flat_mean, flat_sd, fall_mean, fall_sd;
  real<lower=0> start_centre, start_earliest, start_sd, wander_sd, wander_decay;
  real<lower=0, upper=1> prior_probability;
}
parameters {
  real scatter, survey_scatter, register_scatter;
  vector[n_years] path_shock;
  real<lower=0, upper=0.1> register_error, bias_size;
  vector<lower=0, upper=0.1>[n_eras] era_noise;
  real<lower=0, upper=0.5> survey_noise;
  real<lower=0> drift_size;
  vector[n_years] drift_shock;
  real<lower=start_earliest> start;
  real<lower=0> height, rise, flat, fall, size_of_wander, decay;
  vector[n_years] wander_shock;
}
transformed parameters {
  real national = baseline * exp(sigma_baseline * scatter);
  vector[n_years] natural = national * exp(sigma_eps / sqrt(1 - square(rho)) * unit_ar1(path_shock, rho));
  vector[n_years] share = 1 + size_of_wander * unit_ar1(wander_shock, exp(-decay));
  vector[n_years] inflation = trapezoid(year, rep_vector(start, n_years), rep_vector(height, n_years),
                                        rep_vector(rise, n_years), rep_vector(flat, n_years),
                                        rep_vector(fall, n_years))
                              .* (0.5 * (share + abs(share)));  // max(0, share)
  vector[n_rows] variance = square(se_log) + is_register * square(register_error)
                            + in_era * square(era_noise) + (1 - is_register) * square(survey_noise);
  vector[n_rows] drift = drift_size * (mean_over_period * unit_ar1(drift_shock, drift_rho));
  vector[n_rows] bias = exp(is_register .* (drift + bias_size * register_scatter)
                            + (1 - is_register) * (survey_bias_sd * survey_scatter));
  real if_inflated = log(prior_probability)
                     + log_likelihood(observed, bias .* (mean_over_period * (natural + inflation)),
                                      variance, gross_share, gross_sd);
  real if_not = log1m(prior_probability)
                + log_likelihood(observed, bias .* (mean_over_period * natural), variance,
                                 gross_share, gross_sd);
  real probability = inv_logit(if_inflated - if_not);
}
model {
  scatter ~ std_normal();
  survey_scatter ~ std_normal();
  path_shock ~ std_normal();
  register_error ~ cauchy(0, register_scale);
  era_noise ~ cauchy(0, era_scale);
  survey_noise ~ cauchy(0, omega);
  drift_size ~ exponential(1 / drift_scale);
  drift_shock ~ std_normal();
  bias_size ~ cauchy(0, register_bias_scale);
  register_scatter ~ std_normal();
  start ~ student_t(3, start_centre, start_sd);
  height ~ normal(height_mean, height_sd);
  rise ~ normal(rise_mean, rise_sd);
  flat ~ normal(flat_mean, flat_sd);
  fall ~ normal(fall_mean, fall_sd);
  size_of_wander ~ normal(0, wander_sd);
  decay ~ normal(0, wander_decay);
  wander_shock ~ std_normal();
  target += log_sum_exp(if_inflated, if_not);
}
