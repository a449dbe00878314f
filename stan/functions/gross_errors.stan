/**
 * Log likelihood of many series, each a normal level plus a stationary AR(1). Some rows of a
 * series share a normal bias, and any row may have a gross error on top of its noise, with the odds
 * and variance of its `kind`. Rows come step by step, as in ar1_level_terms.
 *
 * After each row the states follow a mixture of two normals. The filter carries on with the one
 * normal that has the same mean and covariance. The result leaves out constants, and the sum of
 * the logs of the rows' prior chances of a gross error.
 */
real ar1_with_gross_errors(vector value, vector noise_variance, vector is_biased, array[] int kind,
                           vector gross_log_odds, vector gross_variance, vector level_mean,
                           real level_sd, real bias_sd, real rho, real sigma_eps,
                           array[] int step_width, vector gaps, array[] int gap_index) {
  int n_series = step_width[1];
  real stationary = square(sigma_eps) / (1 - square(rho));
  vector[rows(gaps)] decay = exp(gaps * log(rho));
  vector[n_series] level = level_mean;
  vector[n_series] path = rep_vector(0, n_series);
  vector[n_series] bias = rep_vector(0, n_series);
  // Covariances of the level (l), the path (p) and the bias (b); pp is less the stationary one.
  vector[n_series] ll = rep_vector(square(level_sd), n_series);
  vector[n_series] bb = rep_vector(square(bias_sd), n_series);
  vector[n_series] lp = rep_vector(0, n_series);
  vector[n_series] lb = rep_vector(0, n_series);
  vector[n_series] pp = rep_vector(0, n_series);
  vector[n_series] pb = rep_vector(0, n_series);
  real total = 0;
  int done = 0;
  for (step in 1:size(step_width)) {
    int n = step_width[step];
    vector[n] kept = decay[gap_index[(done + 1):(done + n)]];
    array[n] int own_kind = kind[(done + 1):(done + n)];
    vector[n] biased = segment(is_biased, done + 1, n);
    vector[n] now_level = level[1:n];
    vector[n] now_path = kept .* path[1:n];
    vector[n] now_bias = bias[1:n];
    vector[n] now_ll = ll[1:n];
    vector[n] now_bb = bb[1:n];
    vector[n] now_lb = lb[1:n];
    vector[n] now_lp = kept .* lp[1:n];
    vector[n] now_pb = kept .* pb[1:n];
    vector[n] now_pp = square(kept) .* pp[1:n];
    vector[n] with_level = now_ll + now_lp + biased .* now_lb;
    vector[n] with_path = now_lp + now_pp + stationary + biased .* now_pb;
    vector[n] with_bias = now_lb + now_pb + biased .* now_bb;
    vector[n] variance = with_level + with_path + biased .* with_bias
                         + segment(noise_variance, done + 1, n);
    vector[n] surprise = segment(value, done + 1, n) - now_level - now_path - biased .* now_bias;
    vector[n] squared = square(surprise);

    vector[n] narrow = inv(variance);
    vector[n] wide = inv(variance + gross_variance[own_kind]);
    vector[n] gap = narrow - wide;
    vector[n] evidence = gap .* squared;
    vector[n] if_gross = sqrt(wide);
    vector[n] both = if_gross
                     + sqrt(narrow) .* exp(-0.5 * evidence - gross_log_odds[own_kind]);
    vector[n] gross = if_gross ./ both;
    total += sum(log(both)) - 0.5 * dot_product(wide, squared);

    vector[n] doubt = gross .* gap;
    vector[n] precision = narrow - doubt;
    vector[n] pull = precision .* surprise;
    vector[n] shrink = precision - (gap - doubt) .* doubt .* squared;
    vector[n] level_shrink = shrink .* with_level;
    vector[n] path_shrink = shrink .* with_path;
    level[1:n] = now_level + pull .* with_level;
    path[1:n] = now_path + pull .* with_path;
    bias[1:n] = now_bias + pull .* with_bias;
    ll[1:n] = now_ll - level_shrink .* with_level;
    lp[1:n] = now_lp - level_shrink .* with_path;
    lb[1:n] = now_lb - level_shrink .* with_bias;
    pp[1:n] = now_pp - path_shrink .* with_path;
    pb[1:n] = now_pb - path_shrink .* with_bias;
    bb[1:n] = now_bb - shrink .* square(with_bias);
    done += n;
  }
  return total;
}
