/**
 * With few places, the mean of their heights (or durations) and its spread form a funnel: the
 * smaller the spread, the closer the mean must lie to the places' own values. So we reparameterise:
 * an even position between the mean's bounds is mapped onto a logistic distribution of about that
 * centre and width. The model is unchanged. `own`, `own_variance` and `weight` are rough values
 * for each place.
 *
 * Returns the mean, and the log derivative of the map up to a constant.
 */
vector recentred_mean(real even, real lowest, real highest, real spread, vector own,
                      vector own_variance, vector weight) {
  vector[rows(own)] precision = weight ./ (square(spread) + own_variance);
  real vague = inv_square(highest - lowest);
  real total = sum(precision) + vague;
  real centre = (dot_product(precision, own) + vague * (lowest + highest) / 2) / total;
  real width = 0.7 * inv_sqrt(total);
  real below = inv_logit((lowest - centre) / width);
  real within = inv_logit((highest - centre) / width) - below;
  real share = below + within * (even - lowest) / (highest - lowest);
  return [centre + width * logit(share), log(width * within) - log(share) - log1m(share)]';
}
