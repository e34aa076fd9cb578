functions {
  vector rates(real t, vector y, real beta_over_N, data real N, data real sigma, data real gamma) {
    real onsets = sigma * y[1];
    return [beta_over_N * (N - y[1] - y[3]) * y[2] - onsets, onsets - gamma * y[2], onsets]';
  }
}
data {
  int days, weeks;
  real tol, mean_floor, N, sigma, gamma, first_mean, first_sd;
  array[days] int cases;
}
transformed data {
  array[days] real ts = linspaced_array(days, 1, days);
}
parameters {
  // PARAMETERS
  vector[weeks] log_beta;
}
model {
  // One solve a week has four sensitivities: to its three initial states and to its own rate.
  vector[weeks] beta_over_N = exp(log_beta) / N;
  array[days + 1] vector[3] y;  // from day 0
  y[1] = [0, I0, I0]';
  for (week in 1:weeks) {
    int first = 7 * (week - 1);
    int last = min(first + 7, days);
    y[first + 2:last + 1] = ode_rk45_tol(rates, y[first + 1], first, ts[first + 1:last], tol, tol,
                                         1000, beta_over_N[week], N, sigma, gamma);
  }
  vector[days + 1] total = to_vector(y[:, 3]);
  // PRIORS
  log_beta[1] ~ normal(first_mean, first_sd);
  log_beta[2:] ~ normal(log_beta[:weeks - 1], beta_scale);
  cases ~ neg_binomial_2(total[2:] - total[:days] + mean_floor, inv(cases_overdispersion));
}
