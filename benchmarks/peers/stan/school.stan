functions {
  vector rates(real t, vector y, real beta, real gamma) {
    real infections = beta * y[1] * y[2] / 763;
    return [-infections, infections - gamma * y[2]]';
  }
}
data {
  int days;
  real tol, mean_floor;
  vector[2] y0;
  array[days] int in_bed;
}
transformed data {
  array[days] real ts = linspaced_array(days, 1, days);
}
parameters {
  // PARAMETERS
}
model {
  array[days] vector[2] y = ode_rk45_tol(rates, y0, 0, ts, tol, tol, 1000, beta, gamma);
  // PRIORS
  in_bed ~ neg_binomial_2(to_vector(y[:, 2]) + mean_floor, inv(in_bed_overdispersion));
}
