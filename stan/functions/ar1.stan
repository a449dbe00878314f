/**
 * Kalman filter over many series, each a constant level plus a stationary AR(1), seen with noise.
 *
 * Rows come step by step: the first row of every series, then the second row of every series
 * that has one, and so on. Series are numbered from the longest, so each step is one slice.
 *
 * Returns a row per series. With the AR(1) integrated out, its log likelihood at level b is
 *   terms[1] + b * terms[2] - b^2 * terms[3] / 2,
 * and after its last row the AR(1) has the mean terms[4] - b * terms[5] and the variance terms[6].
 */
matrix ar1_filter(vector residual, vector noise_variance, real rho, real sigma_eps,
                  array[] int step_width, vector gaps, array[] int gap_index) {
  int n_series = step_width[1];
  real stationary = square(sigma_eps) / (1 - square(rho));
  vector[rows(gaps)] decay = exp(gaps * log(rho));
  vector[rows(gaps)] decay_squared = square(decay);
  vector[rows(gaps)] renewal = stationary * (1 - decay_squared);
  vector[n_series] state_variance = rep_vector(stationary, n_series);
  vector[n_series] state = rep_vector(0, n_series);
  // What the filter would make of a series of ones: this is how the level enters.
  vector[n_series] level_state = rep_vector(0, n_series);
  vector[n_series] deviance = rep_vector(0, n_series);
  vector[n_series] information = rep_vector(0, n_series);
  vector[n_series] precision = rep_vector(0, n_series);
  int done = 0;
  for (step in 1:size(step_width)) {
    int n = step_width[step];
    array[n] int gap = gap_index[(done + 1):(done + n)];
    vector[n] kept = decay[gap];
    vector[n] noise = noise_variance[(done + 1):(done + n)];
    vector[n] predicted_variance = decay_squared[gap] .* state_variance[1:n] + renewal[gap];
    vector[n] predicted = kept .* state[1:n];
    vector[n] level_predicted = kept .* level_state[1:n];
    vector[n] total_variance = predicted_variance + noise;
    vector[n] surprise = residual[(done + 1):(done + n)] - predicted;
    vector[n] level_surprise = 1 - level_predicted;
    vector[n] weighted = surprise ./ total_variance;
    vector[n] level_weighted = level_surprise ./ total_variance;
    deviance[1:n] = deviance[1:n] + log(2 * pi() * total_variance) + surprise .* weighted;
    information[1:n] = information[1:n] + surprise .* level_weighted;
    precision[1:n] = precision[1:n] + level_surprise .* level_weighted;
    state[1:n] = predicted + predicted_variance .* weighted;
    level_state[1:n] = level_predicted + predicted_variance .* level_weighted;
    state_variance[1:n] = predicted_variance .* noise ./ total_variance;
    done += n;
  }
  return append_col(append_col(append_col(-0.5 * deviance, information), precision),
                    append_col(append_col(state, level_state), state_variance));
}

/** The three terms of the log likelihood alone. */
matrix ar1_level_terms(vector residual, vector noise_variance, real rho, real sigma_eps,
                       array[] int step_width, vector gaps, array[] int gap_index) {
  matrix[step_width[1], 6] terms = ar1_filter(residual, noise_variance, rho, sigma_eps, step_width,
                                              gaps, gap_index);
  return terms[:, 1:3];
}

/** Log likelihood of all series at the given levels. */
real ar1_at_levels(matrix terms, vector level) {
  return sum(col(terms, 1)) + dot_product(level, col(terms, 2) - 0.5 * level .* col(terms, 3));
}

/** Log likelihood of all series, with a normal level for each integrated out. */
real ar1_normal_levels(matrix terms, vector level_mean, vector level_variance) {
  vector[rows(terms)] pull = col(terms, 2) - level_mean .* col(terms, 3);
  vector[rows(terms)] spread = 1 + level_variance .* col(terms, 3);
  return ar1_at_levels(terms, level_mean)
         + 0.5 * (dot_product(level_variance .* pull, pull ./ spread) - sum(log(spread)));
}
