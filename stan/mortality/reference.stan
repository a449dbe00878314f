// Male to female ratios of mortality at age 0 (infant), ages 1-4 (child) and under five: the model
// of Alkema, Chao, You, Pedersen and Sawyer (2014), as printed. At each of the first two ages,
//
//   ratio[c, t] = expected(total mortality[c, t]) * exp(level[c] + deviation[c, t])
//
// for place c in year t, and the under-five ratio follows from the two.
//
// This program is for reading, and ratios.stan is tested against it. It shares no code with that
// one, and integrates nothing out. It suits only small data: every place and year is a parameter.
functions {
  // A curve's spline coefficients: a straight line, plus a part with these second differences.
  vector spline_coefficients(real level, real slope, vector second_difference) {
    int n = rows(second_difference) + 2;
    matrix[n - 2, n] D = rep_matrix(0, n - 2, n);
    for (k in 1:(n - 2)) {
      D[k, k:(k + 2)] = [1, -2, 1];
    }
    return level + slope * (linspaced_vector(n, 1, n) - n / 2.0)
           + D' * ((D * D') \ second_difference);
  }

  // log(ratio / expected) of each place-year: the place's level, plus a stationary AR(1).
  vector log_multiplier(vector level, matrix shock, real rho) {
    matrix[rows(shock), cols(shock)] deviation;
    deviation[:, 1] = shock[:, 1] / sqrt(1 - square(rho));
    for (t in 2:cols(shock)) {
      deviation[:, t] = rho * deviation[:, t - 1] + shock[:, t];
    }
    return to_vector((rep_matrix(level, cols(shock)) + deviation)');
  }

  // Follows a cohort through both ages: S are their ratios, Q their probabilities of dying for
  // both sexes, and w is the male share of births.
  vector under5_ratio(vector S1, vector S4, vector Q1, vector Q4, vector w) {
    int n = rows(w);
    vector[n] female_Q1 = Q1 ./ (w .* S1 + 1 - w);
    vector[n] male_Q1 = S1 .* female_Q1;
    vector[n] w4 = w .* (1 - male_Q1) ./ (1 - Q1);
    vector[n] female_Q4 = Q4 ./ (w4 .* S4 + 1 - w4);
    vector[n] male_Q4 = S4 .* female_Q4;
    return (1 - (1 - male_Q1) .* (1 - male_Q4)) ./ (1 - (1 - female_Q1) .* (1 - female_Q4));
  }
}
data {
  // A cell is a place-year. Cells run through the years of each place in turn.
  int<lower=1> n_places, n_years;
  vector[n_places * n_years] infant_total, child_total;  // probabilities of dying, both sexes
  vector[n_places * n_years] male_share;                 // of births

  // Cubic B-splines in log total mortality, at each cell.
  int<lower=3> n_infant_splines, n_child_splines;
  matrix[n_places * n_years, n_infant_splines] infant_basis;
  matrix[n_places * n_years, n_child_splines] child_basis;

  // The observations. An error group is an age and a type of source.
  int<lower=1> n_rows, n_error_groups;
  array[n_rows] int<lower=1, upper=3> age;  // infant, child, under five
  array[n_rows] int<lower=1, upper=n_places * n_years> cell;
  array[n_rows] int<lower=1, upper=n_error_groups> error_group;
  vector[n_rows] log_observed;
  vector<lower=0>[n_rows] se_log;  // sampling error

  // Priors are uniform between these bounds, unless the model block says more.
  real rho_min, rho_max, sigma_eps_min, sigma_eps_max, sigma_curve_min, sigma_curve_max;
  real nu_min, nu_max;
  vector[2] curve_level_min, curve_level_max, curve_slope_min, curve_slope_max;
  vector[2] sigma_level_min, sigma_level_max;
  vector[n_error_groups] omega_min, omega_max, omega_prior_mean, omega_prior_sd;
}
transformed data {
  int INFANT = 1;
  int CHILD = 2;
  int UNDER5 = 3;
  real highest_level = log(1.6);
  vector[2] typical_sigma_level = [0.03, 0.04]';
}
parameters {
  // `multiplier` only helps the sampler. It does not change the model.

  // Each age's curve of expected ratios.
  vector<lower=curve_level_min, upper=curve_level_max>[2] curve_level;
  vector<lower=curve_slope_min, upper=curve_slope_max>[2] curve_slope;
  real<lower=sigma_curve_min, upper=sigma_curve_max> sigma_curve;
  vector<multiplier=sigma_curve>[n_infant_splines - 2] infant_second_difference;
  vector<multiplier=sigma_curve>[n_child_splines - 2] child_second_difference;

  // How each place differs from the curves, lastingly and from year to year.
  vector<lower=sigma_level_min, upper=sigma_level_max>[2] sigma_level;
  vector<upper=highest_level>[n_places] infant_level, child_level;
  real<lower=rho_min, upper=rho_max> rho;
  real<lower=sigma_eps_min, upper=sigma_eps_max> sigma_eps;
  matrix<multiplier=sigma_eps>[n_places, n_years] infant_shock, child_shock;

  // Non-sampling error, and the degrees of freedom of under-five rows.
  vector<lower=omega_min, upper=omega_max>[n_error_groups] omega;
  real<lower=nu_min, upper=nu_max> nu;
}
transformed parameters {
  vector[n_infant_splines] infant_spline
      = spline_coefficients(curve_level[INFANT], curve_slope[INFANT], infant_second_difference);
  vector[n_child_splines] child_spline
      = spline_coefficients(curve_level[CHILD], curve_slope[CHILD], child_second_difference);

  vector[n_places * n_years] infant
      = exp(infant_basis * infant_spline + log_multiplier(infant_level, infant_shock, rho));
  vector[n_places * n_years] child
      = exp(child_basis * child_spline + log_multiplier(child_level, child_shock, rho));
  vector[n_places * n_years] under5
      = under5_ratio(infant, child, infant_total, child_total, male_share);

  vector[n_rows] error_scale = sqrt(square(se_log) + square(omega[error_group]));
  vector[n_rows] log_true;
  for (i in 1:n_rows) {
    if (age[i] == INFANT) {
      log_true[i] = log(infant[cell[i]]);
    } else if (age[i] == CHILD) {
      log_true[i] = log(child[cell[i]]);
    } else {
      log_true[i] = log(under5[cell[i]]);
    }
  }
}
model {
  omega ~ normal(omega_prior_mean, omega_prior_sd);  // flat if the sd is huge
  // The prior is on the precision 1 / sigma_level^2, so it needs a Jacobian.
  inv_square(sigma_level) ~ gamma(0.5, 0.5 * square(typical_sigma_level));
  target += -3 * log(sigma_level);

  infant_second_difference ~ normal(0, sigma_curve);
  child_second_difference ~ normal(0, sigma_curve);
  for (c in 1:n_places) {
    infant_level[c] ~ student_t(3, 0, sigma_level[INFANT]) T[, highest_level];
    child_level[c] ~ student_t(3, 0, sigma_level[CHILD]) T[, highest_level];
  }
  to_vector(infant_shock) ~ normal(0, sigma_eps);
  to_vector(child_shock) ~ normal(0, sigma_eps);

  for (i in 1:n_rows) {
    if (age[i] == UNDER5) {
      log_observed[i] ~ student_t(nu, log_true[i], error_scale[i]);
    } else {
      log_observed[i] ~ normal(log_true[i], error_scale[i]);
    }
  }
}
generated quantities {
  vector[n_rows] log_lik;
  vector[n_rows] log_replicated;  // what each row might have shown instead
  for (i in 1:n_rows) {
    if (age[i] == UNDER5) {
      log_lik[i] = student_t_lpdf(log_observed[i] | nu, log_true[i], error_scale[i]);
      log_replicated[i] = student_t_rng(nu, log_true[i], error_scale[i]);
    } else {
      log_lik[i] = normal_lpdf(log_observed[i] | log_true[i], error_scale[i]);
      log_replicated[i] = normal_rng(log_true[i], error_scale[i]);
    }
  }
}
