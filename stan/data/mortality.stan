// The splines of both ages: a line each, plus second differences, which are rotated so that the
// data inform each separately.
int<lower=1> n_splines;
int<lower=1> n_differences;
matrix[n_splines, 4] trend_basis;
matrix[n_splines, n_differences] difference_basis;
vector<lower=0>[n_differences] difference_precision;
vector[n_differences] difference_information;
matrix[n_differences, 4] difference_overlap;

// The filter's rows: observations at age 0 and ages 1-4, and states. A series is a place and age.
int<lower=1> n_errors;
vector[n_rows] log_ratio;
vector<lower=0>[n_rows] sampling_variance;
array[n_rows] int<lower=1, upper=n_errors> error_index;
matrix[n_rows, n_splines] row_basis;
array[n_series] int<lower=1, upper=2> series_age;

// The distribution of levels.
real highest_level;
int<lower=1> n_nodes;
row_vector<lower=0>[n_nodes] node_variance;
vector<lower=0>[n_nodes] node_weight;

// States, step by step, with the mean of their own year's observations as a hint.
int<lower=0> n_states;
int<lower=0> n_state_steps;
array[n_state_steps] int<lower=1> state_step_width;
real<lower=0> rough_level_variance;
array[n_states] int<lower=1, upper=n_rows> state_row;
vector<lower=0>[n_states] state_gap;
vector[n_states] state_hint;
matrix[n_states, n_splines] state_hint_basis;
vector<lower=0>[n_states] state_hint_precision;

// Under-five observations.
int<lower=0> n_under5;
vector[n_under5] under5_log_ratio;
vector<lower=0>[n_under5] under5_sampling_variance;
array[n_under5] int<lower=1, upper=n_errors> under5_error_index;
array[n_under5] int<lower=1, upper=n_states> under5_infant_state;
array[n_under5] int<lower=1, upper=n_states> under5_child_state;
vector<lower=0, upper=1>[n_under5] under5_infant_total;
vector<lower=0, upper=1>[n_under5] under5_child_total;
vector<lower=0, upper=1>[n_under5] under5_male_share;
