/**
 * Log likelihood of all series, with each level integrated out under a Student t that is
 * truncated above at `highest`.
 *
 * The t is a mixture of centred normals, whose variances are the squared scale times
 * `node_variance`: see srbmodel.models.mortality.levels. `terms` come from ar1_level_terms, and
 * `scale_index` gives each series its scale.
 */
real ar1_student_levels(matrix terms, vector scale, array[] int scale_index, real highest,
                        row_vector node_variance, vector node_weight) {
  int n = rows(terms);
  int nodes = cols(node_variance);
  vector[n] variance = inv(col(terms, 3));
  vector[n] estimate = col(terms, 2) .* variance;
  vector[n] series_scale = scale[scale_index];

  // A row per series and a column per node, in units of the estimate's standard error.
  vector[n] error = sqrt(variance);
  vector[n] distance = estimate ./ error;
  matrix[n, nodes] spread = square(series_scale ./ error) * node_variance;
  matrix[n, nodes] shrinkage = inv(1 + spread);
  matrix[n, nodes] trust = spread .* shrinkage;
  matrix[n, nodes] density = sqrt(shrinkage)
                             .* exp(rep_matrix(-0.5 * square(distance), nodes) .* shrinkage);
  matrix[n, nodes] headroom = rep_matrix(highest ./ error, nodes)
                              - rep_matrix(distance, nodes) .* trust;
  vector[n] marginal = (density .* Phi(headroom ./ sqrt(trust))) * node_weight;

  vector[rows(scale)] allowed = Phi((highest ./ scale) * inv_sqrt(node_variance)) * node_weight;
  return sum(col(terms, 1)) + 0.5 * dot_self(distance) + sum(log(marginal ./ allowed[scale_index]));
}
