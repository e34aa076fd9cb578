functions {
  vector rates(real t, vector y, real beta, real alpha, real delta, real theta, real gamma1,
               real gamma2, real w, real epsilon, real e0, real A_star) {
    real A2 = square(y[5] + (1 + 0.04 * gamma2) * y[6]);
    real education = e0 * A2 / (square(A_star) + A2);
    real force = beta * (y[3] + (1 - epsilon) * y[4]) / (1.438e9 + 2);
    real breakthrough = (1 - epsilon) * force * y[2];
    real detected = alpha * (y[3] + y[4]);
    return [-(force + education) * y[1],
            education * y[1] - breakthrough,
            force * y[1] - (alpha + education + delta) * y[3],
            breakthrough + education * y[3] - (alpha + delta) * y[4],
            (1 - theta) * detected - (gamma1 + w) * y[5],
            theta * detected - gamma2 * y[6] + w * y[5],
            detected]';
  }
}
data {
  int days, first, last, n_confirmed, n_active;
  real tol, mean_floor;
  vector[7] y0;
  array[n_confirmed] int confirmed_days, confirmed;
  array[n_active] int active_days, active;
}
transformed data {
  array[days] real ts = linspaced_array(days, 1, days);
  array[n_confirmed] int days_before;
  for (n in 1:n_confirmed) days_before[n] = confirmed_days[n] - 1;
}
parameters {
  // PARAMETERS
}
model {
  // One solve for each stretch between changes of screening.
  array[days] vector[7] y;
  y[:first] = ode_rk45_tol(rates, y0, 0, ts[:first], tol, tol, 1000,
      beta, alpha_r, delta, theta, gamma1, gamma2, w, epsilon, e0, A_star);
  y[first + 1:last] = ode_rk45_tol(rates, y[first], first, ts[first + 1:last], tol, tol, 1000,
      beta, alpha_r + extra, delta, theta, gamma1, gamma2, w, epsilon, e0, A_star);
  y[last + 1:] = ode_rk45_tol(rates, y[last], last, ts[last + 1:], tol, tol, 1000,
      beta, alpha_r, delta, theta, gamma1, gamma2, w, epsilon, e0, A_star);
  // PRIORS
  confirmed ~ neg_binomial_2(
      to_vector(y[confirmed_days, 7]) - to_vector(y[days_before, 7]) + mean_floor,
      inv(confirmed_overdispersion));
  active ~ neg_binomial_2(
      to_vector(y[active_days, 5]) + to_vector(y[active_days, 6]) + mean_floor,
      inv(active_overdispersion));
}
