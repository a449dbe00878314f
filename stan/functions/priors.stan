/**
 * Log prior of the sampled hyperparameters within their bounds, up to a constant.
 * With every coefficient zero it is uniform; `precision` makes it normal; `power` and `rate`
 * give 1 / x^2 a gamma distribution, for the scales listed in `gamma_index`.
 */
real hyperprior(vector free, vector centre, vector precision, array[] int gamma_index,
                vector power, vector rate) {
  real density = -0.5 * dot_product(precision, square(free - centre));
  for (k in 1:size(gamma_index)) {
    density -= power[k] * log(free[gamma_index[k]]) + rate[k] / square(free[gamma_index[k]]);
  }
  return density;
}

/**
 * Unbounded values mapped within bounds, and the log derivative of that map up to a constant.
 * A slope of 1 gives Stan's usual logistic map. A smaller one is straight, except close to the
 * lower bound: a posterior that reaches down to that bound then grows no long tail.
 */
vector bounded(vector raw, vector lowest, vector highest, vector slope) {
  return lowest - (highest - lowest) .* expm1(-slope .* log1p_exp(raw));
}

real bounded_log_derivative(vector raw, vector slope) {
  return sum(log_inv_logit(raw)) - dot_product(slope, log1p_exp(raw));
}
