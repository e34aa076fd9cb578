// S and E are solved as multiples of their starting values, rescaled to their usual size. The
// initial state is then data, which spares Stan a sensitivity for each of its nine entries.
functions {
  vector rates(real t, vector y, real s_unit, real e_unit, real beta, real rho, real phi,
               real epsilon, real eta, real theta1, real theta2) {
    real alpha = 1 / 5.2;
    real E = e_unit * y[3];
    real contacts = beta * (epsilon * E + sum(y[5:8])) * s_unit * y[1];
    real infections = phi * contacts;
    real quarantined = rho * (contacts - infections) - y[2] / 14;
    real onsets = alpha * eta * E;
    return [-(infections + quarantined) / s_unit,
            quarantined,
            (1 - rho) * infections / e_unit - alpha * y[3],
            rho * infections - alpha * y[4],
            0.50 * onsets - 0.1 * y[5],
            0.35 * onsets - 0.1 * y[6],
            0.15 * onsets - 0.1 * y[7],
            alpha * E - onsets - 0.1 * y[8],
            0.1 * (theta1 * y[5] + theta2 * y[6] + y[7]) + alpha * y[4]]';
  }
}
data {
  int days;
  real tol, mean_floor;
  vector[9] y0;
  array[days] int cumulative;  // its daily increments
}
transformed data {
  array[days] real ts = linspaced_array(days, 1, days);
}
parameters {
  // PARAMETERS
}
model {
  array[days] vector[9] y = ode_rk45_tol(rates, y0, 0, ts, tol, tol, 1000, S0 / y0[1], E0 / y0[3],
                                         beta, rho, phi, epsilon, eta, theta1, theta2);
  vector[days + 1] total = append_row(0, to_vector(y[:, 9]));
  // PRIORS
  cumulative ~ neg_binomial_2(total[2:] - total[:days] + mean_floor,
                              inv(cumulative_overdispersion));
}
