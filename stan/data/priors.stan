// Priors are data: see srbmodel.inference.priors. A hyperparameter is sampled (`free`) or fixed.
// A program joins the two kinds as `hyper`, and finds each by name: `hyper[at_rho]`.
int<lower=0> n_free;
int<lower=0> n_fixed;
vector[n_free] prior_lower;
vector[n_free] prior_upper;
vector[n_free] prior_centre;
vector<lower=0>[n_free] prior_precision;
vector<lower=0, upper=1>[n_free] prior_slope;
int<lower=0> n_gamma;
array[n_gamma] int<lower=1, upper=n_free> gamma_index;
vector[n_gamma] gamma_power;
vector[n_gamma] gamma_rate;
vector[n_fixed] fixed_value;
