// The hierarchy of inflations, for the places whose data could show one.
int<lower=1> n_places;
int<lower=1, upper=3> start_family;
vector[n_places] start_centre;
vector[n_places] start_earliest;
vector[n_places] start_latest;
int<lower=0, upper=1> certain;  // whether every place has an inflation, as in the 2016 model
int<lower=0, upper=1> as_coded;
int<lower=1> n_nodes;
vector[n_nodes] nodes;
vector[n_nodes] weights;
int at_height_mean, at_rise_mean, at_flat_mean, at_fall_mean;
int at_height_sd, at_rise_sd, at_flat_sd, at_fall_sd;
int at_start_sd, at_probability_centre, at_probability_sd;
