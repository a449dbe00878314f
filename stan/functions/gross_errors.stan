/**
 * Log likelihood of many series, each a normal level plus a stationary AR(1), seen with noise
 * that a share of the rows exceed by a gross error. Rows come step by step, as in ar1_level_terms.
 *
 * After each row the states follow a mixture of two normals. The filter carries on with the one
 * normal that has the same mean and covariance. Constants are left out.
 */
real ar1_with_gross_errors(vector value, vector noise_variance, vector level_mean,
                           real level_sd, real rho, real sigma_eps, real gross_share, real gross_sd,
                           array[] int step_width, vector gaps, array[] int gap_index) {
  int n_series = step_width[1];
  real stationary = square(sigma_eps) / (1 - square(rho));
  real gross_variance = square(gross_sd);
  real log_odds = log1m(gross_share) - log(gross_share);
  vector[rows(gaps)] decay = exp(gaps * log(rho));
  vector[n_series] level = level_mean;
  vector[n_series] path = rep_vector(0, n_series);
  vector[n_series] level_variance = rep_vector(square(level_sd), n_series);
  vector[n_series] covariance = rep_vector(0, n_series);
  vector[n_series] path_known = rep_vector(0, n_series);  // the stationary variance less the path's
  real total = rows(value) * log(gross_share);
  int done = 0;
  for (step in 1:size(step_width)) {
    int n = step_width[step];
    vector[n] kept = decay[gap_index[(done + 1):(done + n)]];
    vector[n] old_level = level[1:n];
    vector[n] old_variance = level_variance[1:n];
    vector[n] predicted = kept .* path[1:n];
    vector[n] shared = kept .* covariance[1:n];
    vector[n] known = square(kept) .* path_known[1:n];
    vector[n] with_level = old_variance + shared;
    vector[n] with_path = shared - known + stationary;
    vector[n] variance = with_level + with_path + noise_variance[(done + 1):(done + n)];
    vector[n] surprise = value[(done + 1):(done + n)] - old_level - predicted;
    vector[n] squared = square(surprise);

    vector[n] narrow = inv(variance);
    vector[n] wide = inv(variance + gross_variance);
    vector[n] gap = narrow - wide;
    vector[n] evidence = gap .* squared;
    vector[n] odds = sqrt(narrow ./ wide) .* exp(log_odds - 0.5 * evidence);  // against a gross error
    vector[n] gross = inv(1 + odds);
    total += sum(log(sqrt(wide) ./ gross)) - 0.5 * dot_product(wide, squared);

    vector[n] trust = gap - gross .* gap;
    vector[n] precision = wide + trust;
    vector[n] pull = precision .* surprise;
    vector[n] shrink = precision - trust .* gross .* evidence;
    vector[n] level_shrink = shrink .* with_level;
    level[1:n] = old_level + pull .* with_level;
    path[1:n] = predicted + pull .* with_path;
    level_variance[1:n] = old_variance - level_shrink .* with_level;
    covariance[1:n] = shared - level_shrink .* with_path;
    path_known[1:n] = known + shrink .* square(with_path);
    done += n;
  }
  return total;
}
