// The order in which the filter visits the rows: see srbmodel.inference.series.
int<lower=1> n_rows;
int<lower=1> n_series;
int<lower=1> n_steps;
array[n_steps] int<lower=1, upper=n_series> step_width;
int<lower=1> n_gaps;
vector<lower=0>[n_gaps] gaps;  // the distinct numbers of years since a series' previous row
array[n_rows] int<lower=1, upper=n_gaps> gap_index;
