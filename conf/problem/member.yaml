# The design situations behind the partial factors of the Eurocodes; member_cases.csv has one in each row.
# Source: the input of November 2021 to the reliability background of EN 1990, as JCSS CodeCal 2.0 gives it.
# The member is sized by equation 8.12 of EN 1990, and the loads are those of 50 years.
parameters:
  {gamma_G: 1.35, gamma_Q: 1.5, a_G: 0.6, a_Q: 0.3, r_bias: 1.15, r_model_cov: 0.05, r_cov: 0.05, r_k: 0.83, gamma_M: 1,
   g_cov: 0.025, g_k: 1, q_bias: 0.97, q_model_cov: 0.26, q_cov: 0.14, q_k: 1.08379}
variables:
  r_model: {distribution: lognormal, mean: r_bias, cov: r_model_cov}
  R: {distribution: lognormal, mean: 1, cov: r_cov}
  e_model: {distribution: lognormal, mean: 1, cov: 0.1}
  G: {distribution: normal, mean: 1, cov: g_cov}
  P: {distribution: normal, mean: 1, cov: 0.1}
  q_model: {distribution: lognormal, mean: q_bias, cov: q_model_cov}
  Q: {distribution: gumbel, mean: 1, cov: q_cov}
define:
  size: ((1 - a_Q) * gamma_G * (a_G * g_k + 1 - a_G) + a_Q * gamma_Q * q_k) * gamma_M / r_k
limit_state: size * r_model * R - e_model * ((1 - a_Q) * (a_G * G + (1 - a_G) * P) + a_Q * q_model * Q)
