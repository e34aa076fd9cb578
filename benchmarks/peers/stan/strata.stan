functions {
  vector rates(real t, vector y, real beta, real sigma, real gamma, data matrix mixing) {
    vector[16] infections = beta * y[1:16] .* (mixing * y[33:48]);
    vector[16] onsets = sigma * y[17:32];
    return append_row(append_row(-infections, infections - onsets),
                      append_row(onsets - gamma * y[33:48], onsets));
  }
}
data {
  int days;
  real tol, mean_floor;
  vector[64] y0;
  matrix[16, 16] mixing;  // contacts over the size of the contacted band
  array[16 * days] int cases;
}
transformed data {
  array[days] real ts = linspaced_array(days, 1, days);
  vector[64] tols = rep_vector(tol, 64);
}
parameters {
  // PARAMETERS
}
model {
  // The adjoint solver (Adams, Hermite), since forward sensitivities cost a sweep for each state.
  array[days] vector[64] y = ode_adjoint_tol_ctl(rates, y0, 0, ts, tol, tols, tol, tols, tol, tol,
                                                 1000, 250, 1, 1, 1, beta, sigma, gamma, mixing);
  matrix[16, days] onsets;
  onsets[:, 1] = y[1, 49:64];
  for (day in 2:days) onsets[:, day] = y[day, 49:64] - y[day - 1, 49:64];
  // PRIORS
  cases ~ neg_binomial_2(to_vector(onsets) + mean_floor, inv(cases_overdispersion));
}
